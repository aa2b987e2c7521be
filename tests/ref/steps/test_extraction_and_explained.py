"""The loop over a level's components, its fractions and its warnings, on diagonal covariances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import Grid, steps
from lvpca_ref._base.settings import Request
from lvpca_ref._components.explained import variance_left
from lvpca_ref._components.extraction import decompose

from .inputs import level, orthonormal, positive


def rotated(spectrum):
    Q = orthonormal(len(spectrum), len(spectrum))
    return Q.T * spectrum @ Q


def run(data, wanted=None, fve=0.75, default=False, gamma=0.0, progress=lambda *_: None):
    fixed = {"gamma": Grid([gamma]), "alpha": Grid([0]), "lam": Grid([0])}
    request = Request(wanted, fve, default, "cv", 0.7, fixed)
    return decompose(data, request, steps.choose_as_in_paper, steps.signal_explained, progress)


def test_the_papers_fraction_is_of_the_positive_eigenvalues_after_smoothing():
    data = level([6.0, 2, 0.5], geometry=steps.Geometry([np.arange(3.0)], np.diag([0, 1, 1])))
    fractions, total = steps.paper_explained(data, np.eye(3)[:2], 1.5)
    assert total == approx(6.5) and fractions == approx([6 / 6.5, 2 / 6.5])


@pytest.mark.parametrize(
    ("last", "detail", "total"),
    [(1, 0, 10), (1, 2, 12), (-2, 0, 8), (-3.6, 0, 8), (-3.7, 0, 9), (-9, 2, 11), (-9, -2, 9)],
)
def test_the_total_is_the_trace_unless_the_components_explain_far_more(last, detail, total):
    nugget = np.array([1, 2, 3, 4.0])
    data = level(np.array([6, 2, 1, last]) + nugget, nugget=nugget, detail=detail)
    fractions, found = steps.signal_explained(data, np.eye(4)[:2], 0)
    assert found == approx(total) and fractions == approx([6 / total, 2 / total])


def test_a_direction_below_its_nugget_explains_nothing():
    assert steps.signal_explained(level([5, 0.5], nugget=1.0), np.eye(2)[1:], 0)[0] == [0]


@pytest.mark.parametrize(("last", "left"), [(-0.9, 0), (-1.4, 0.4), (-5, 1)])
def test_what_is_left_is_the_excess_over_the_trace_up_to_the_positive_rest(last, left):
    assert variance_left(level([6, 1, last]), np.eye(3)[:1]) == approx(left)


def test_a_level_stops_at_its_target_and_reports_what_is_left():
    found = run(level([5.0, 3, 1.5, 0.5]), fve=0.8)
    assert found.variances == approx([5, 3]) and not found.warnings
    assert found.stopped == (
        "The one level has 2 components: that reaches the target of 80%. "
        "20% of its variance is left."
    )
    assert run(level([5.0, 3, 2]), 1).stopped.startswith("The one level has 1 component: that many")


def test_without_a_count_a_level_stops_at_thirty_and_warns():
    found = run(level(np.linspace(2, 1, 35)), fve=0.99)
    assert len(found.variances) == 30 and found.warnings == [found.stopped]
    assert "only 30 components: that is short of fve = 0.99" in found.stopped


def test_a_level_without_components_gives_its_variance_for_each_point():
    found = run(level([1.2, 1.1, 1, 1], nugget=1.0), default=True)
    assert "no components: the first has no more" in found.stopped and "at 0.075," in found.stopped
    assert found.total == approx(0.3) and found.warnings[0].endswith("all the same.")
    negative = run(level([-1.0, -2]), 1)
    assert "estimated at 0," in negative.stopped and negative.total == 0
    assert negative.warnings == [negative.stopped]


def test_variance_off_the_diagonal_is_found():
    assert run(level(np.array([[0, 2.0], [2, 0]])), 2).variances == approx([2])


def test_a_penalty_that_leaves_no_variance_is_named():
    data = level([1.0, 0], geometry=steps.Geometry([np.arange(2.0)], np.diag([1, 0])))
    assert "at gamma = 5, alpha = 0 and lam = 0" in run(data, 1, gamma=5.0).stopped


@pytest.mark.parametrize(
    ("wanted", "fve", "total"), [(1, 0.99, 6.5), (None, 0.92, 6.5), (None, 0.93, 6)]
)
def test_a_total_that_was_raised_leaves_room_for_the_rest_within_the_target(wanted, fve, total):
    found = run(level([6, 1, -1.5]), wanted, fve)
    assert found.total == approx(total) and found.fve == approx([6 / total])


@pytest.mark.parametrize(("second", "warned"), [(3.3, True), (3.4, False)])
@pytest.mark.parametrize("nugget", [1.0, -1.0])
def test_a_nugget_of_three_tenths_of_an_eigenvalue_is_warned_of(second, warned, nugget):
    found = run(level(rotated([9, second, 1, 1]), nugget=nugget), 2)
    ending = f"shifts each by about {nugget / 4:+.2g}."
    assert [x.startswith("From component 2 on") and x.endswith(ending) for x in found.warnings] == [
        True
    ] * warned


@pytest.mark.parametrize(("last", "warned"), [(-1.9, False), (-2.1, True)])
def test_components_that_explain_half_as_much_again_as_the_trace_are_warned_of(last, warned):
    found = run(level(rotated([7, 1, last + 1]), nugget=1.0), 1)
    assert ["explain much more" in x for x in found.warnings] == [True] * warned


def test_progress_is_the_share_of_the_count_or_of_the_target():
    for wanted, expected in ((4, [0, 0.25, 0.5, 0.75, 1]), (None, [0, 0.625, 1])):
        calls = []
        run(level([5.0, 3, 1.5, 0.5]), wanted, 0.8, progress=lambda *x, to=calls: to.append(x))
        assert [done for done, _ in calls] == approx(expected)
        assert calls[1][1] == "one component 2: starting"


def test_the_components_are_the_eigenvectors_in_order():
    K = positive(6)
    values, vectors = np.linalg.eigh(K)
    found = run(level(K), 6)
    assert_allclose(abs(found.vectors @ vectors[:, ::-1]), np.eye(6), atol=1e-8)
    assert_allclose(found.fve, values[::-1] / values.sum())
