"""The grids and rules of the two fixed recipes, and the coordinates that they work in."""

import threading
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import Grid, steps
from lvpca_ref._components import paper
from lvpca_ref._components import task as tasks
from lvpca_ref._components.search import allowed_rows, largest_allowed, line_search
from lvpca_solvers import solve

from .inputs import bump, level, orthonormal, positive, task, white

SPACING = (np.exp(np.arange(10) / 9) - 1) / (np.e - 1)
ZERO = {"alpha": Grid([0]), "lam": Grid([0])}


def sampled(sizes=(7, 5)):
    rows = 3 * white(3, 12, 1) * bump(12, 0, 6) + white(3, 12, 12, seed=1)
    parts = rows.mT @ rows / 12
    folds = [steps.Fold((parts.sum(axis=0) - part) / 2, part) for part in parts]
    return level(parts.mean(axis=0), sizes, folds=folds)


@pytest.mark.parametrize(
    ("rule", "scale", "up"), [(steps.choose_as_in_paper, 1, 0), (steps.choose_as_authors, 1 / 4, 1)]
)
def test_gamma_is_chosen_once_on_a_grid_up_to_P_times_the_top_eigenvalue(rule, scale, up):
    data = sampled()
    first = rule(task(data, **ZERO))
    (curve,), gammas = first.curves, scale * 7 * np.linalg.eigvalsh(data.covariance)[-1] * SPACING
    assert_allclose(curve.gamma, gammas)
    assert first.gamma == approx(gammas[curve.score.argmax() + up]) == curve.gamma[curve.chosen]
    assert curve.component == 0 and not curve.alpha.any() and not curve.lam.any()

    later = {"deflate": orthonormal(1, 12), "earlier": (first,), **ZERO}
    for same in (None, Grid(curve.gamma)):
        second = rule(task(data, gamma=same, **later))
        assert (second.gamma, second.curves) == (first.gamma, ())
    assert rule(task(data, gamma=Grid([1, 2]), **later)).curves[0].gamma.tolist() == [1, 2]


def test_the_authors_rule_stays_on_the_grid_when_the_last_gamma_is_best():
    assert steps.choose_as_authors(task(sampled(), gamma=Grid([0, 1e-3]), **ZERO)).gamma == 1e-3


def test_the_penalties_run_to_a_quantile_of_the_deflated_off_diagonal_entries(monkeypatch):
    monkeypatch.setattr(paper, "_by_cross_validation", lambda _, gamma, a, b, curves: (a, b))
    data, V = sampled(), orthonormal(2, 12)
    rest = np.eye(12) - V.T @ V
    entries = abs(rest @ data.covariance @ rest)[np.triu_indices(12, 1)]
    grid, given = np.quantile(entries, 0.95) * SPACING, task(data, deflate=V, gamma=Grid([1]))
    assert_allclose(steps.choose_as_in_paper(given), [grid, grid])
    assert_allclose(steps.choose_as_authors(given), [4 * grid, 4 * grid])
    for other in (replace(given, alpha=Grid([0])), replace(given, data=sampled([12]))):
        alphas, lams = steps.choose_as_authors(other)
        assert alphas == (0,) and lams == approx(4 * grid)
    assert steps.choose_as_authors(replace(given, lam=Grid([2])))[0] == approx(4 * grid)
    assert paper.default_grid(task(level([3.0]))) == (0,)


ALPHAS, LAMS = [0, 0.05, 0.2], [0, 0.3, 0.7, 1.1]


@pytest.fixture(scope="module")
def kept():
    """The share of the variance that the component keeps at each alpha and lam."""
    given = task(sampled())
    vectors = {(a, b): solve(given.problem(0.5, a, b)).vector for a in ALPHAS for b in LAMS}
    variances = {point: v @ given.data.covariance @ v for point, v in vectors.items()}
    return {point: variance / variances[0, 0] for point, variance in variances.items()}


@pytest.mark.parametrize("tight_only", [False, True])
@pytest.mark.parametrize("rfve", [0.8, 0.9, 0.97])
def test_the_rfve_rule_equals_solving_every_point(kept, rfve, tight_only):
    given = task(sampled(), alpha=Grid(ALPHAS), lam=Grid(LAMS), select="rfve", rfve=rfve)
    choice = paper.choose_penalties(given, 0.5, (), tight_only)
    assert (choice.alpha, choice.lam) == max((x for x in kept if kept[x] >= rfve), key=sum)
    (curve,) = choice.curves
    assert curve.component == 1 and not choice.notes
    assert curve.score[curve.chosen] == approx(kept[choice.alpha, choice.lam], abs=0.01)


@pytest.mark.parametrize(
    ("scores", "start", "best"),
    [
        ([100, 100.0005, 100.0005], 0, 0),  # Within 1e-5, the earlier point wins.
        ([100, 100.002, 100], 0, 1),
        ([100, 98.1, 101], 0, 2),  # A drop of 2% ends the search,
        ([100, 97.9, 101], 0, 0),
        ([-100, -101.9, -99], 0, 2),
        ([100, 100, 100, 101], 0, 0),  # and so do two steps without a gain.
        ([300, 100, 101], 1, 2),  # A gain upwards is final.
        ([101, 100, 100, 100], 2, 0),
    ],
)
def test_a_line_search_follows_its_documented_rules(scores, start, best):
    assert line_search(scores.__getitem__, len(scores), start) == best


def test_equal_sums_go_to_the_larger_alpha_and_nothing_allowed_to_none():
    values = [0, 0.1, 0.2, 0.3]
    assert largest_allowed(lambda i, j: i + j <= 3, values, values) == (3, 0)
    assert largest_allowed(lambda i, j: i + j == 0, values, values) == (0, 0)
    assert largest_allowed(lambda i, j: False, values, values) is None


@pytest.mark.parametrize("rows", range(7))
def test_bisection_counts_the_alphas_allowed_at_the_first_lam(rows):
    assert allowed_rows(lambda i, j: i < rows and j == 0, 6) == max(rows, 1)


@pytest.mark.parametrize(("n_jobs", "limit", "threaded"), [(1, 3, 0), (2, 13, 0), (2, 12, 1)])
def test_folds_get_threads_only_when_they_are_large(n_jobs, limit, threaded, monkeypatch):
    monkeypatch.setattr(tasks, "_THREADS_FROM", limit)
    found = replace(sampled(), n_jobs=n_jobs).over_folds(lambda k: (k, threading.get_ident()))
    assert [(k, thread != threading.get_ident()) for k, thread in found] == [
        (k, threaded) for k in range(3)
    ]


def test_a_tuning_solve_stops_at_the_looser_of_its_gap_and_tol(monkeypatch):
    monkeypatch.setattr(tasks, "solve", lambda problem, solver, tol, **_: tol)
    problem = task(level([2.0, 1])).problem(0)
    assert [level([2.0, 1], tol=tol).solve(problem) for tol in (1e-8, 1e-3)] == [1e-5, 1e-3]


def test_in_the_geometry_products_and_penalties_are_weighted_sums_of_plain_values():
    times = [np.array([0, 1, 3, 7.0]), np.array([0, 4, 5.0])]
    geometry = steps.Geometry(times, None, [2, 3], np.arange(1.0, 8))
    w, v, K = steps.quadrature_weights(times), orthonormal(1, 7)[0], positive(7)
    f = geometry.to_curves(v[None])[0] / np.sqrt(7)
    assert w @ f**2 == approx(1)
    roughness = f @ steps.roughness_matrix(times) @ f
    assert v @ geometry.smooth(geometry.weigh(K), 2) @ v == approx(
        (w * f) @ K @ (w * f) - 2 * roughness
    )
    norms = np.sqrt([w[:4].sum() * (w * f**2)[:4].sum(), w[4:].sum() * (w * f**2)[4:].sum()])
    expected = 5 * (norms @ [2, 3]) ** 2 + 7 * (np.arange(1, 8) * w @ abs(f)) ** 2
    assert geometry.penalty(5, 7).value(np.outer(v, v)) == approx(expected)
    assert geometry.variate_costs @ [np.linalg.norm(v[:4]), np.linalg.norm(v[4:])] == approx(
        norms @ [2, 3]
    )


@pytest.mark.parametrize(("error", "accepted"), [(1e-4, True), (1e-2, False)])
def test_a_roughness_may_be_asymmetric_or_indefinite_by_a_millionth(error, accepted):
    for D in (np.array([[1e3, error], [0, 1]]), np.diag([1e3, -error])):
        if accepted:
            assert_allclose(steps.Geometry([np.arange(2.0)], D).roughness.toarray(), (D + D.T) / 2)
        else:
            with pytest.raises(ValueError, match="symmetric and positive"):
                steps.Geometry([np.arange(2.0)], D)


@dataclass
class Scripted:
    """Stands for the solver: each solve gives this top eigenvalue of H and this rFVE."""

    top: float
    share: float
    gaps: list = field(default_factory=list)

    def __call__(self, problem, solver, tol, **_):
        share = self.share if self.gaps else 1
        self.gaps.append(tol)
        v = np.sqrt([share, 1 - share])
        H = self.top * np.outer(v, v)
        return SimpleNamespace(vector=v, H=H, gap=tol, rank=1 if self.top == 1 else 2)


@pytest.mark.parametrize(
    ("top", "share", "question", "allowed", "gaps"),
    [
        (1, 0.711, "keeps_enough", True, [1e-3, 1e-5]),
        (1, 0.709, "keeps_enough", True, [1e-3, 1e-5, 1e-6]),
        (1, 0.7 - 1e-12, "keeps_enough", True, [1e-3, 1e-5, 1e-6]),
        (1, 0.691, "keeps_enough", False, [1e-3, 1e-5, 1e-6]),
        (1, 0.9, "is_tight", True, [1e-3, 1e-4, 1e-5]),
        (1, 0.651, "is_tight", False, [1e-3, 1e-4, 1e-5]),
        (1, 0.649, "is_tight", False, [1e-3]),
        (0.9795, 0.9, "is_tight", False, [1e-3]),
        (0.9805, 0.9, "is_tight", False, [1e-3, 1e-4]),
        (0.999, 0.9, "is_tight", False, [1e-3, 1e-4, 1e-5]),
    ],
)
def test_a_point_is_solved_only_as_far_as_its_answer_needs(
    top, share, question, allowed, gaps, monkeypatch
):
    monkeypatch.setattr(tasks, "solve", solver := Scripted(top, share))
    path = paper._RfvePath(task(level([4.0, 0])), 0, [0], [1])
    assert getattr(path, question)(0, 0) == allowed
    assert solver.gaps[1:] == approx(gaps)
