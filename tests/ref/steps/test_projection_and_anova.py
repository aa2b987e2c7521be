"""Every shortcut in the projections, against projectors that are written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from lvpca_ref._covariance import projection
from lvpca_ref._covariance.anova import is_empty, ratio
from lvpca_ref._covariance.projection import Projection, unit_means
from lvpca_ref._data.design import Grouping
from lvpca_ref._mean.regression import Regression

from .inputs import positive, white

C = 24
SUBJECTS = np.repeat(np.arange(7), [1, 2, 2, 3, 3, 4, 9])
WORDS = np.arange(C) % 3
FIXED = {
    "intercept": np.ones((C, 1)),
    "cells": np.eye(2)[np.arange(C) % 2],
    "covariates": np.c_[np.ones(C), white(C, 2)],
}
REMOVED = {"nothing": [], "one": [SUBJECTS], "crossed": [WORDS, SUBJECTS]}
REMOVED["nested"] = [SUBJECTS // 3, SUBJECTS]


def pattern(kind):
    seen = np.random.default_rng(1).random((C, 36)) > 0.25
    columns = {"shared": [0, 0, 0], "repeated": [2, 0, 1, 0, 2], "own": [3, 0, 2, 1, 4]}
    return seen[:, columns.get(kind, slice(None))]


def projectors(seen, X, removed):
    columns = np.hstack([X, *(np.eye(codes.max() + 1)[codes] for codes in removed)])
    parts = [columns * has[:, None] for has in seen.T]
    return np.array(
        [np.diag(has) - A @ np.linalg.pinv(A, 1e-10) for has, A in zip(seen.T, parts, strict=True)]
    )


def build(seen, X, removed):
    return Projection(seen, Regression(X), [Grouping("", (), codes) for codes in removed])


@pytest.fixture(params=[7, 200_000], ids=["in pieces", "at once"])
def batch(request, monkeypatch):
    monkeypatch.setattr(projection, "_BATCH", request.param)


@pytest.mark.parametrize("gaps", ["shared", "repeated", "own", "many"])
def test_residuals_and_traces_are_those_of_the_dense_projectors(gaps, batch):
    seen, some = pattern(gaps), np.arange(C) % 5 < 2
    same, rows = np.equal.outer(SUBJECTS, SUBJECTS), white(*seen.shape) * seen
    correlated = same * positive(C)
    levels = [
        (Grouping("", (), SUBJECTS), same),
        (Grouping("", (), np.arange(C)), np.eye(C)),
        (Grouping("", (), np.arange(C), sparse.csr_array(correlated)), correlated),
    ]
    for X in FIXED.values():
        for removed in REMOVED.values():
            R, found = projectors(seen, X, removed), build(seen, X, removed)
            assert_allclose(found(rows), np.einsum("acd,da->ca", R, rows), atol=1e-10)
            distinct = np.unique(seen, axis=1, return_index=True)[1]
            assert found.df == pytest.approx(np.einsum("acc->a", R)[distinct].mean())
            for (level, G), chosen in zip(levels * 2, [None] * 3 + [some] * 3, strict=True):
                left = R if chosen is None else R * chosen
                expected = np.tensordot(left, R @ G, ((1, 2), (2, 1)))
                assert np.abs(found.traces(level, chosen) - expected).max() < 1e-9


@pytest.mark.parametrize("fixed", FIXED)
def test_sums_of_squares_of_whole_curves_need_no_residuals(fixed, batch):
    seen = pattern("shared")
    rows = white(C, 3) * seen
    residuals = projectors(seen, FIXED[fixed], [SUBJECTS])[0] @ rows
    found = build(seen, FIXED[fixed], [SUBJECTS])
    assert_allclose(found.scatter(rows), residuals.T @ residuals)
    assert_allclose(found.removed_squares(rows), np.sum(rows**2 - residuals**2, axis=0))


def test_a_units_mean_is_over_the_curves_that_are_present():
    rows, present = np.array([[2.0], [4], [0], [5], [0]]), np.array([1, 1, 0, 1, 0], dtype=bool)
    means, counts = unit_means(rows, np.array([0, 0, 0, 1, 2]), present)
    assert means.ravel().tolist() == [3, 5, 0] and counts.tolist() == [2, 1, 0]


def test_a_count_of_rounding_size_gives_zero_and_a_small_one_does_not():
    counts = np.array([0, 1e-13, -1e-13, 1e-4, 2])
    assert is_empty(counts).tolist() == [True, True, True, False, False]
    assert_allclose(ratio(np.ones(5), counts), [0, 0, 0, 1e4, 0.5])
