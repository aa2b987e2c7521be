"""The regressors of a formula, against treatment coding worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lvpca_ref import LVPCAWarning
from lvpca_ref._mean.terms import FixedTerms

pytestmark = pytest.mark.filterwarnings("error")

TABLE = pd.DataFrame({"g": list("aabbcc") * 2, "h": list("xy") * 6, "dose": np.arange(12.0) ** 2})


def terms(formula, table=TABLE, replicates=()):
    present = np.ones(len(table), dtype=bool)
    return FixedTerms.of(formula, table, {"replicate": "h"}, present, replicates)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        (None, []),
        ("g + dose", ["g[b]", "g[c]", "dose"]),
        ("g * h", ["g[b]", "g[c]", "h[y]", "g[b]:h[y]", "g[c]:h[y]"]),
        ("h / g", ["h[y]", "h[x]:g[b]", "h[x]:g[c]", "h[y]:g[b]", "h[y]:g[c]"]),
        ("h:dose", ["h[x]:dose", "h[y]:dose"]),
        ("g:h", ["g[a]:h[y]", "g[b]:h[x]", "g[b]:h[y]", "g[c]:h[x]", "g[c]:h[y]"]),
    ],
)
def test_the_first_label_or_combination_is_the_reference(formula, names):
    assert terms(formula).names == ["intercept", *names]


def test_a_column_is_the_product_of_its_dummies_and_numbers():
    y, dose = TABLE.h == "y", TABLE.dose
    assert_array_equal(terms("h * dose").matrix(TABLE).T, [np.ones(12), y, dose, y * dose])


def test_replicates_come_first_in_their_own_order():
    assert terms("dose + h", replicates=("y", "x")).names == ["intercept", "h[x]", "dose"]


def test_a_categorical_column_is_a_factor_in_its_own_order():
    table = pd.DataFrame({"k": pd.Categorical([1, 2, 3, 1], categories=[9, 3, 1, 2])})
    assert terms("k", table).names == ["intercept", "k[1]", "k[2]"]


@pytest.mark.parametrize(
    ("column", "formula", "message"),
    [
        (2.0, "z", "collinear with the intercept"),
        ("a", "z", "collinear with the intercept"),
        (0.0, "z", "collinear with the intercept"),
        (3 * TABLE.dose + 1, "dose + z", "collinear with dose,"),
        (TABLE.g == "b", "z + g", "'g' of mean is constant, or collinear with z,"),
        (pd.Timestamp("2020"), "z", "holds datetime"),
        (TABLE.dose.where(TABLE.index != 7), "z", "for curve 7"),
    ],
)
def test_a_term_that_cannot_be_estimated_is_named(column, formula, message):
    with pytest.raises(ValueError, match=message):
        terms(formula, TABLE.assign(z=column))


@pytest.mark.parametrize("column", [1e-15 * TABLE.dose, 1e8 + TABLE.dose])
def test_the_unit_and_origin_of_a_covariate_do_not_make_it_collinear(column):
    assert terms("z", TABLE.assign(z=column)).names == ["intercept", "z"]


def test_an_empty_combination_is_dropped_with_a_warning():
    with pytest.warns(LVPCAWarning, match="combinations of g:h have no curves"):
        found = terms("g * h", TABLE[(TABLE.g != "c") | (TABLE.h != "y")])
    assert found.names[-2:] == ["h[y]", "g[b]:h[y]"]


def test_far_more_effects_than_curves_are_refused_before_any_matrix_is_built():
    def table(labels):  # With the intercept, a:b has 1 + 29 * labels regressors.
        return pd.DataFrame({"a": np.arange(37) % 29, "b": np.arange(37) % labels}).astype(str)

    with pytest.raises(ValueError, match="more effects than curves"):
        terms("a:b", table(37).iloc[:37].assign(a=(np.arange(37) % 30).astype(str)))
    with pytest.warns(LVPCAWarning, match="have no curves"):
        assert len(terms("a:b", table(37)).names) == 37


def test_only_an_absent_curve_may_lack_its_covariates():
    table = pd.DataFrame({"g": ["b", "new", "c", "c"], "dose": [2, 3, np.nan, 5]})
    X = terms("g + dose").matrix(table, np.array([True, False, False, False]))
    assert_array_equal(X, [[1, 1, 0, 2], [0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 1, 5]])
    with pytest.raises(ValueError, match="no g 'new'"):
        terms("g").matrix(table, np.array([True, True, False, False]))
    with pytest.raises(ValueError, match="for curve 2"):
        terms("dose").matrix(table, np.array([True, False, True, False]))
    with pytest.raises(ValueError, match="depends on 'h'"):
        terms("h").matrix(table)
