"""Levels as groupings of the curves, against their matrices written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import Curves
from lvpca_ref._data.design import Design, as_array

TABLE = pd.DataFrame(
    {"a": list("qqqpppp"), "b": list("xxyxxyy"), "replicate": list("uvuuvvw")}, index=range(10, 17)
)
RHO = np.array([[1, 0.5, 0], [0.5, 2, -0.3], [0, -0.3, 3]])


def rows(table, **roles):
    return Curves.from_rows(np.arange(len(table), dtype=float)[:, None, None], table, **roles)


def design(formula, table=TABLE):
    return Design.of_formula(rows(table), formula)


def same(*columns):
    return np.all([TABLE[c].to_numpy()[:, None] == TABLE[c].to_numpy() for c in columns], axis=0)


def test_each_level_multiplies_by_the_correlation_of_its_curves():
    j, x = np.array([0, 1, 0, 0, 1, 1, 2]), np.random.default_rng(0).normal(size=(7, 2, 3))
    found, within = design("a/b"), np.array([0, 1, 0, 0, 0, 1, 1])
    levels = *found.correlated(RHO), found.correlated(np.eye(3))[-1]
    matrices = same("a"), same("a", "b"), same("a", "b") * RHO[np.ix_(j, j)], np.eye(7)
    for level, G in zip(levels, matrices, strict=True):
        assert_allclose(level.times(x, within), np.tensordot(G * (within[:, None] == within), x, 1))
        assert_allclose(level.times(x), np.tensordot(G, x, 1))
        assert_array_equal(level.diagonal, np.diag(G))


def test_units_are_numbered_in_the_order_of_their_labels():
    found = design("a/b")
    assert [(g.name, g.size) for g in found.levels] == [("a", 2), ("a:b", 4), ("replicate", 7)]
    assert found.units(found.levels[1]).to_dict("index") == dict(
        enumerate({"a": a, "b": b} for a in "pq" for b in "xy")
    )
    assert found.by_group.tolist() == [[3, 4, -1], [-1, 5, 6], [0, 1, -1], [2, -1, -1]]


@pytest.mark.parametrize(
    ("formula", "groups", "above"),
    [("a/b", "a:b", [[], ["a"], ["a", "a:b"]]), ("a + b", None, [["b"], ["a"], ["a", "b"]])],
)
def test_nested_levels_are_told_from_crossed_ones(formula, groups, above):
    found = design(formula)
    assert found.level_of_groups == groups and found.groups.tolist() == [2, 2, 3, 0, 0, 1, 1]
    assert [[g.name for g in found.not_within(level)] for level in found.levels] == above


@pytest.mark.parametrize(("J", "names"), [(1, ["subject"]), (3, ["subject", "replicate"])])
def test_an_array_has_replicates_within_subjects(J, names):
    found = Design.of_array(Curves(np.zeros((2, J, 1, 1))))
    assert [level.name for level in found.levels] == names
    assert found.by_group.tolist() == np.arange(2 * J).reshape(2, J).tolist()
    assert found.level_of_groups == ("subject" if J > 1 else None)


def test_the_lowest_level_is_not_the_level_of_groups():
    assert design("a + b", TABLE.iloc[[0, 2, 3, 5]]).level_of_groups is None


def test_a_column_with_a_reserved_name_or_a_role_can_be_a_level():
    assert [g.name for g in design("noise + replicate", TABLE.assign(noise=1)).levels] == [
        "noise_label",
        "replicate_label",
        "replicate",
    ]
    assert Design.of_formula(rows(TABLE, subject="a"), "subject").levels[0].columns == ("a",)


def test_some_of_the_curves_have_their_units_numbered_anew():
    part = design("a/b").take(np.array([1, 0, 1, 0, 0, 0, 1], dtype=bool))
    assert [level.codes.tolist() for level in part.levels] == [[1, 1, 0], [1, 2, 0], [0, 1, 2]]
    assert (part.labels.tolist(), part.table.b.to_dict()) == ([0, 0, 2], {0: "x", 1: "y", 2: "y"})


@pytest.mark.parametrize(
    ("formula", "present", "message"),
    [
        ("a", [0, 1, 2], "'a' has only one unit"),
        ("a", [0, 3], "'a' and 'replicate' .* one curve for each unit"),
        ("a + b", [0, 1, 5, 6], "'a' and 'b' .* the same units"),
        ("1", [], "names no column"),
        ("c", [], "unknown column 'c'"),
    ],
)
def test_levels_that_the_curves_cannot_identify_are_refused(formula, present, message):
    with pytest.raises(ValueError, match=message):
        design(formula).check(np.isin(range(7), present))
    design("a + b").check(np.ones(7, dtype=bool))


def test_rho_needs_each_known_replicate_once_in_a_group():
    with pytest.raises(ValueError, match="several curves have a 'q', replicate 'u'\\."):
        design("a").correlated(RHO)
    with pytest.raises(ValueError, match="no column has that role"):
        design("a", TABLE[["a"]]).correlated(RHO)
    with pytest.raises(ValueError, match="no replicate 'w'"):
        design("a").with_replicates(("u", "v"))


def test_rows_become_an_array_in_which_an_absent_curve_has_its_subjects_covariates():
    table = pd.DataFrame({"subject": list("baab"), "visit": [2, 1, 3, 1], "age": [7, 5, 5, 7]})
    array = as_array(rows(table, replicate="visit"))
    assert_array_equal(array.values[..., 0], [[1, np.nan, 2], [3, 0, np.nan]])
    assert array.design.age.to_dict() == dict(enumerate([5, 5, 5, 7, 7, 7]))
    assert array.design.visit.tolist() == list("123123")
    dosed = as_array(rows(table.assign(age=range(4)), replicate="visit"))
    assert dosed.design.age[[0, 2, 3, 4]].tolist() == [1, 2, 3, 0]
    assert as_array(rows(table[:2])).values.tolist() == [[[1]], [[0]]]
    with pytest.raises(ValueError, match="Several curves have subject 'b'"):
        as_array(rows(table))
    with pytest.raises(ValueError, match="none has the role of the subject"):
        as_array(rows(TABLE))
