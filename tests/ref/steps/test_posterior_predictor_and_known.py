"""The mixed-model equations in all their shortcuts, against Gaussian conditioning written out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from lvpca_ref import Curves
from lvpca_ref._data.design import Design
from lvpca_ref._scores import posterior, predictor
from lvpca_ref._scores.known import KnownCurves
from lvpca_ref._scores.posterior import Gaussian, prior_of, solve, solve_correlated
from lvpca_ref._scores.predictor import Predictor, Projected
from lvpca_ref._scores.targets import Target

from .inputs import orthonormal, positive, white, with_gaps

C, q = 18, 3
ROWS = np.arange(C)
DESIGNS = {
    "nested": [ROWS // 9, ROWS // 3, ROWS],
    "crossed": [ROWS // 6, ROWS % 4, ROWS],
    "three crossed": [ROWS % 2, ROWS // 4, ROWS % 3],
}
MATRICES = np.array([np.eye(q), positive(q), 0 * np.eye(q), 2 * np.eye(q), positive(q, 1)])


@pytest.fixture(params=[5, 200_000], ids=["in pieces", "at once"], autouse=True)
def batch(request, monkeypatch):
    for module in (posterior, predictor):
        monkeypatch.setattr(module, "_BATCH", request.param)


def problem(units, kind):
    data = Gaussian(np.einsum("cab,cb->ca", MATRICES[kind], white(C, q)), MATRICES, kind)
    priors = [
        prior_of(white(q, 1 + k % 2, seed=k), white(2, 1 + k % 2, seed=9)) for k in range(1, 4)
    ]
    return data, dict(enumerate(units)), dict(enumerate(priors[-len(units) :]))


def check(found, data, codes, priors, last=None):
    """Compare with the dense posterior, and return that of the levels' sum."""
    blocks = [np.kron(np.eye(codes[g].max() + 1)[codes[g]], priors[g].root) for g in codes]
    before = [np.eye(block.shape[1]) for block in blocks]
    if last is not None:
        before[-1] = np.kron(last, np.eye(len(before[-1]) // C))
    Z = np.hstack(blocks)
    V = np.linalg.inv(
        np.linalg.inv(block_diag(*before)) + Z.T @ block_diag(*data.matrices[data.kind]) @ Z
    )
    mean, start = V @ Z.T @ data.vectors.ravel(), 0
    for g, block in zip(codes, blocks, strict=True):
        at, start = slice(start, start + block.shape[1]), start + block.shape[1]
        F = np.kron(np.eye(codes[g].max() + 1), priors[g].readout)
        assert_allclose(found[g].means.ravel(), mean[at], atol=1e-10)
        assert_allclose(found[g].variances.ravel(), np.diag(F @ V[at, at] @ F.T), atol=1e-10)
    return Z @ mean, np.einsum("cacb->cab", (Z @ V @ Z.T).reshape(C, q, C, q))


@pytest.mark.parametrize("design", DESIGNS)
def test_each_level_and_their_sum_have_the_dense_posterior(design):
    given = problem(DESIGNS[design], ROWS * 7 % 5)
    found, total = solve(*given)
    means, covariances = check(found, *given)
    assert_allclose(total.vectors.ravel(), means, atol=1e-10)
    assert_allclose(total.matrices[total.kind], covariances, atol=1e-10)


def test_correlated_replicates_have_the_dense_posterior_whole_partial_or_absent():
    by_group = np.array(
        [[0, 1, 2], [5, -1, 3], [4, 6, 7], [-1, -1, 8], [9, 10, 11], [14, 13, 12], [15, 16, 17]]
    )
    group, label = (
        np.nonzero(by_group >= 0)[axis][np.argsort(by_group[by_group >= 0])] for axis in (0, 1)
    )
    kind = np.array([0, 0, 0, 1, 3, 0, 2, 0, 0, 4, 1, 0, 0, 0, 0, 4, 1, 0])
    data, codes, priors = problem([group // 3, group, ROWS], kind)
    covariance = positive(3) + np.eye(3)
    found = solve_correlated(data, by_group, covariance, codes, priors)
    check(
        found, data, codes, priors, np.equal.outer(group, group) * covariance[np.ix_(label, label)]
    )


def test_rotating_a_prior_keeps_its_covariances():
    root, readout = white(4, 3), white(2, 3, seed=1)
    prior = prior_of(root, readout)
    both, rotated = np.vstack([root, readout]), np.vstack([prior.root, prior.readout])
    assert_allclose(rotated @ rotated.T, both @ both.T)
    assert_allclose(np.triu(prior.root.T @ prior.root, 1), 0, atol=1e-12)


def design_of(N, J):
    return Design.of_array(Curves(np.zeros((N, J, 1, 1))))


def test_signal_outside_the_basis_counts_as_noise_for_the_coordinates_of_a_partial_curve():
    Q, sd, L = orthonormal(q, 11), np.linspace(1, 2, 11), white(q, 2)
    model = Predictor(Q, sd, {"subject": prior_of(L, np.eye(2))}, np.eye(1), leftover=0.8)
    values, mean = with_gaps(white(40, 11), 0.3), white(40, 11, seed=1)
    values[0], values[1] = 1, np.nan
    curves = model.project(values, lambda rows: mean[rows])
    scores, errors = model.scores(curves, design_of(40, 1))["subject"]
    covariance = Q.T @ L @ L.T @ Q + np.eye(11) + 0.8 * (np.eye(11) - Q.T @ Q)
    for y, found, error in zip((values - mean) / sd, scores, errors, strict=True):
        A = Q * ~np.isnan(y)
        gain = (A @ Q.T @ L).T @ np.linalg.pinv(A @ covariance @ A.T)
        assert_allclose(found, gain @ A @ np.nan_to_num(y), atol=1e-10)
        assert_allclose(error**2, np.diag(np.eye(2) - gain @ A @ Q.T @ L))
    assert_allclose(model.signal(curves, design_of(40, 1), slice(3, 7)), scores[3:7] @ L.T @ Q * sd)


@pytest.mark.parametrize("by_label", [False, True])
def test_scores_are_centred_and_their_errors_widened_in_proportion_to_their_reliability(by_label):
    variances, between = {"subject": 2.0, "replicate": 3.0}, np.array([[0.5, 0.2], [0.2, 1.5]])
    priors = {name: prior_of(*np.full((2, 1, 1), np.sqrt(x))) for name, x in variances.items()}
    targets = {name: (Target(np.eye(1), priors, 0.3, np.zeros(1)),) for name in priors}
    model = Predictor(np.eye(1), np.ones(1), priors, between, targets=targets)
    y = 2 + white(6, 2)
    y[0] = y[1, 0] = np.nan
    curves, has = model.project(y.reshape(12, 1)), ~np.isnan(y.ravel())
    fitted, found = model.fit_scores(curves, design_of(6, 2), by_label)

    Z, W = np.kron(np.eye(6), np.ones((2, 1))), 3 * np.kron(np.eye(6), between)
    inverse = np.linalg.inv((2 * Z @ Z.T + W + np.eye(12))[has][:, has])
    for name, cross, prior in (("subject", 2 * Z[has], 2), ("replicate", W[has], np.diag(W))):
        raw = cross.T @ inverse @ y.ravel()[has]
        reliability = np.diag(cross.T @ inverse @ cross) / prior
        width = 2 if by_label and name == "replicate" else 1
        raw, weights = raw.reshape(-1, width), reliability.reshape(-1, width)
        centred = raw - weights * raw.sum(axis=0) / weights.sum(axis=0)
        error = np.sqrt(prior * (1 - reliability) + 0.3 * reliability)
        assert_allclose(np.ravel(found[name]), np.append(centred, error), atol=1e-10)
        assert_allclose(fitted.scores(curves, design_of(6, 2))[name], found[name])
    assert not replace(model, targets=None).scores(curves, design_of(6, 2))["subject"][0][0]


def labelled(subjects, visits, values):
    table = pd.DataFrame({"subject": list(subjects), "visit": list(visits)})
    design = Design.of_formula(Curves.from_rows(np.zeros((len(table), 1, 2)), table), "subject")
    coordinates = np.outer(values, [1.0, 2.0])
    return design, Projected(
        coordinates, np.array([[True, len(table) > 3]]), np.zeros(len(table), int)
    )


@pytest.mark.parametrize(
    ("visits", "kept"), [("1212", [10, 30, 40]), ("2212", [10, 20, 30, 40])], ids=["unique", "not"]
)
def test_a_new_curve_replaces_the_known_one_with_its_labels(visits, kept):
    old, old_curves = labelled("aabb", visits, [10, 20, 30, 40])
    design, curves = KnownCurves(old.table, old_curves).joined(*labelled("ca", "12", [5, 25]))
    assert curves.coordinates[:, 0].tolist() == [5, 25, *kept]
    assert curves.patterns[curves.kind, 1].tolist() == [False] * 2 + [True] * len(kept)
    subjects = design.table.subject.to_numpy()
    codes = design.levels[0].codes
    assert (np.equal.outer(codes, codes) == np.equal.outer(subjects, subjects)).all()
    assert design.levels[-1].codes.tolist() == list(range(2 + len(kept)))


def test_where_labels_repeat_a_curve_is_recognized_by_its_values_to_rounding():
    old, old_curves = labelled("aabb", "1111", [1e3, 2e3, 2e3, 4e3])
    new = labelled("aab", "111", [2e3 + 1e-10, 7e3, 4e3 + 1e-4])
    curves = KnownCurves(old.table, old_curves).joined(*new)[1]
    assert curves.coordinates[3:, 0].tolist() == [1e3, 2e3, 4e3]
