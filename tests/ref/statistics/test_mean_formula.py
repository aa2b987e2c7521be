"""The effects that a formula names, against treatment coding worked by hand."""

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, Curves, LVPCAWarning

from ..inputs import white

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


TABLE = pd.DataFrame({"g": list("aabbcc") * 6, "h": list("xy") * 18, "dose": np.arange(36.0) ** 2})
TABLE["unit"] = np.arange(36) // 6


def fit(formula, table=TABLE):
    curves = Curves.from_rows(white(len(table), 1, 6), table)
    return LVPCA(1, gamma=0, alpha=0, lam=0, levels="unit", mean=formula).fit(curves)


def terms(formula, table=TABLE):
    return list(fit(formula, table).effects_.term.unique())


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
    assert terms(formula) == ["intercept", *names]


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
    assert terms("z", TABLE.assign(z=column)) == ["intercept", "z"]


def test_a_categorical_column_is_a_factor_in_its_own_order():
    k = pd.Categorical([1, 2, 3] * 12, categories=[9, 3, 1, 2])
    assert terms("k", TABLE.assign(k=k)) == ["intercept", "k[1]", "k[2]"]


def test_an_empty_combination_is_dropped_with_a_warning():
    with pytest.warns(LVPCAWarning, match="combinations of g:h have no curves"):
        found = terms("g * h", TABLE[(TABLE.g != "c") | (TABLE.h != "y")])
    assert found[-2:] == ["h[y]", "g[b]:h[y]"]


def test_far_more_effects_than_curves_are_refused():
    labels = np.arange(36).astype(str)
    with pytest.raises(ValueError, match="more effects than curves"):
        fit("a:b", TABLE.assign(a=labels, b=labels))


@pytest.mark.parametrize(
    ("formula", "table", "message"),
    [("g", TABLE.assign(g="new"), "no g 'new'"), ("h", TABLE.drop(columns="h"), "depends on 'h'")],
)
def test_new_curves_need_the_labels_that_the_mean_depends_on(formula, table, message):
    with pytest.raises(ValueError, match=message):
        fit(formula).transform(Curves.from_rows(white(36, 1, 6), table))
