"""A penalty needs only its CVXPY expression, and may have constraints."""

import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing

from lvpca_ref import LVPCA, Grid, LVPCAWarning, simulate
from lvpca_solvers import (
    ConvergenceWarning,
    FantopeProblem,
    InfeasibleError,
    Solution,
    SparseGroupPenalty,
    certify,
    cvxpy_model,
    solve,
)

pytestmark = pytest.mark.filterwarnings("error")

SIZES = (4, 3, 3)
G = np.random.default_rng(0).standard_normal((10, 4)) * np.linspace(2, 0.2, 10)[:, None]
S = G @ G.T
Y = simulate(n_subjects=40, n_replicates=3, n_points=6, random_state=0).Y
FIXED = {"rho": "independent", "gamma": 0.0, "verbose": False}


class Stated:
    def __init__(self, expression=lambda H: 0, constraints=None):
        self.expression, self.constraints = expression, constraints


class Papers:
    """The paper's penalty without its value and prox."""

    def __init__(self, block_sizes, alpha, lam):
        self.expression = SparseGroupPenalty(block_sizes, alpha, lam).expression


class NonNegative:
    def __init__(self, block_sizes, alpha, lam):
        self.lam = lam

    def expression(self, H):
        return self.lam * cp.sum(cp.abs(H))

    def constraints(self, H):
        return [H >= 0]


@pytest.mark.parametrize("scale, rank", [(1, 1), (1e-12, 1), (1e12, 1), (1, 2)])
def test_the_expression_alone_gives_the_answer_and_the_zeros_of_the_prox(scale, rank):
    problem = FantopeProblem(scale * S, SIZES, 0.1 * scale, 0.5 * scale, np.eye(10)[1], rank=rank)
    expected = solve(problem, tol=1e-10)
    found = solve(problem.with_penalty(Papers(SIZES, problem.alpha, problem.lam)))
    assert found.converged and found.upper_bound >= expected.objective
    np.testing.assert_allclose(found.H, expected.H, atol=1e-4)
    zeros = ~expected.vectors.any(axis=0)
    assert zeros.sum() > 1 and (~found.vectors.any(axis=0) == zeros).all()


def test_any_dual_gives_a_bound():
    problem = FantopeProblem(S, SIZES, 0.1, 0.5)
    best, rng = solve(problem, tol=1e-10), np.random.default_rng(1)
    stated = problem.with_penalty(Papers(SIZES, 0.1, 0.5))
    for size in (0, 1e-4, 1e-2, 1, 100):
        for dual in (best.dual + size * rng.standard_normal((10, 10)), best.dual + size * best.H):
            assert certify(stated, best.H, dual).upper_bound >= best.objective


@pytest.mark.parametrize("solver", ["fast", "admm", "cvxpy"])
def test_a_constraint_moves_the_optimum_to_its_closed_form(solver):
    # v = (sqrt(0.1), sqrt(0.9)) has v'Sv = 3 + 2 * 0.3.
    problem = FantopeProblem([[3, 1], [1, 3]], [2], penalty=Stated(constraints=at_most_a_tenth))
    solution = solve(problem, solver)
    assert solution.converged and solution.objective == pytest.approx(3.6, abs=1e-5)
    np.testing.assert_allclose(solution.vector**2, [0.1, 0.9], atol=1e-5)
    assert cvxpy_model(problem).solve("CLARABEL") == pytest.approx(3.6)

    assert certify(problem, np.sqrt([0.1, 0.9])).ok
    assert certify(problem, np.sqrt([0.09, 0.91])).gap > 1e-3
    verdict = certify(problem, np.sqrt([0.5, 0.5]))
    assert not verdict.ok and verdict.violations["constraints"] == pytest.approx(0.4)


def at_most_a_tenth(H):
    return [H[0, 0] <= 0.1]


def test_an_answer_that_breaks_a_constraint_has_not_converged_even_at_a_gap_of_zero():
    problem = FantopeProblem(np.eye(2), [2], penalty=Stated(constraints=at_most_a_tenth))

    def careless(problem, *, tol, start=None):
        return Solution.from_iterates(problem, np.diag([1.0, 0]), np.zeros((2, 2)), tol=tol)

    with pytest.warns(ConvergenceWarning, match="constraints are violated by 0.9") as caught:
        assert not solve(problem, careless).converged
    assert "max_iter" not in str(caught[0].message)


def test_a_subclass_of_the_papers_penalty_can_add_a_constraint():
    class Positive(SparseGroupPenalty):
        def constraints(self, H):
            return [H >= 0]

    solution = solve(FantopeProblem([[3, -2], [-2, 2]], [2], penalty=Positive([2], lam=0.1)))
    assert solution.vector.tolist() == [1, 0] and solution.objective == pytest.approx(2.9, 1e-5)


def test_a_non_negative_component_avoids_every_point_of_an_earlier_one():
    v = np.array([1, 1e-2, 1e-4, 0, 0])
    matrix = np.ones((5, 5)) + np.diag([9, 9, 9, 1, 1])
    penalty = NonNegative([5], 0, 0)
    solution = solve(FantopeProblem(matrix, [5], deflate=v / np.linalg.norm(v), penalty=penalty))
    assert not solution.vector[:3].any() and solution.objective == pytest.approx(3)


def test_constraints_that_cannot_be_met_are_an_error():
    with pytest.raises(InfeasibleError, match="constraints"):
        solve(FantopeProblem(S, SIZES, penalty=Stated(constraints=lambda H: [cp.diag(H) <= 0.05])))


@pytest.mark.parametrize(
    "expression",
    [
        lambda H: -(0.3 * cp.sum(cp.sqrt(cp.diag(H) + 1))) + cp.sum_squares(H) / 4,
        lambda H: cp.sum(cp.abs(0.3 * H)) + 2,
        lambda H: 0.5 * (cp.normNuc(H[:5]) + cp.norm(H[1:] - H[:-1], "fro") * 2),
        lambda H: cp.Parameter(nonneg=True, value=2.0) * cp.lambda_max(H),
        lambda H: cp.sum(cp.exp(H)),
    ],
)
def test_any_convex_expression_has_the_optimum_that_clarabel_finds(expression):
    H = cp.Variable((10, 10), PSD=True)
    model = cp.Problem(cp.Maximize(cp.trace(S @ H) - expression(H)), [cp.trace(H) == 1])
    found = solve(FantopeProblem(S, SIZES, penalty=Stated(expression)))
    assert found.objective == pytest.approx(model.solve("CLARABEL"), abs=1e-4)


def test_penalties_that_differ_in_one_weight_do_not_share_a_model():
    for point in (0, 1):
        weights = 5.0 * (np.arange(2) == point)
        penalty = Stated(lambda H, w=weights: cp.sum(cp.pos(cp.multiply(w, cp.diag(H)) - 2.5)))
        solution = solve(FantopeProblem(np.diag(1 + weights / 5), [2], penalty=penalty))
        assert solution.H[point, point] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    "penalty, words",
    [
        (Stated(lambda H: -cp.norm1(H)), "convex"),
        (Stated(cp.abs), "scalar"),
        (Stated(lambda H: None), "got None"),
        (Stated(lambda H: np.nan * cp.trace(H)), "NaN"),
        (Stated(lambda H: cp.norm1(H - cp.Variable(H.shape))), "variable of its own"),
        (Stated(constraints=lambda H: H >= 0), "list"),
        (Stated(constraints=lambda H: [cp.norm1(H) >= 2]), "constraint 1"),
        (NonNegative, "an object"),
    ],
)
def test_a_bad_penalty_names_its_fault(penalty, words):
    with pytest.raises(ValueError, match=words):
        FantopeProblem(S, SIZES, penalty=penalty)


def test_a_tuned_fit_is_that_of_the_papers_penalty():
    options = FIXED | {"alpha": 0.05, "lam": Grid([0.01, 0.1, 1]), "n_folds": 2}
    expected, found = (LVPCA(2, penalty=p, **options).fit(Y) for p in (SparseGroupPenalty, Papers))
    for name, level in found.levels_.items():
        assert level.lam.tolist() == expected.levels_[name].lam.tolist()
        np.testing.assert_allclose(level.components, expected.levels_[name].components, atol=1e-3)


def test_a_search_compiles_no_more_than_one_solve_and_reports_its_progress(monkeypatch):
    class Weighted(NonNegative):  # Each weight gives a model that no earlier fit has compiled.
        def __init__(self, weight, *arguments):
            super().__init__(*arguments)
            self.constraints = lambda H: [weight * H >= 0]

    compiled, apply, counts, fractions = [], ConeMatrixStuffing.apply, [], []
    monkeypatch.setattr(ConeMatrixStuffing, "apply", lambda *a: compiled.append(1) or apply(*a))
    for weight, lam in ((2, 0.1), (3, Grid([0, 0.1, 0.2]))):
        model = LVPCA(1, penalty=partial(Weighted, weight), alpha=0, lam=lam, n_folds=2, **FIXED)
        fractions.clear()
        model.fit(Y, progress=lambda fraction, text: fractions.append(fraction))
        counts.append(len(compiled) - sum(counts))
    assert counts == [2, 2]  # The problem and its bound.
    assert fractions == sorted(fractions) and len(set(fractions)) > 5


def test_a_constrained_fit_keeps_the_promises_of_any_fit(tmp_path):
    one, two = (
        LVPCA(2, penalty=NonNegative, alpha=0, lam=0.2, n_jobs=n_jobs, **FIXED).fit(Y)
        for n_jobs in (1, 2)
    )
    for name, level in pickle.loads(pickle.dumps(one)).levels_.items():
        first, second = level.components
        assert level.components.min() == 0 and not (first * second).any()
        assert (level.components == two.levels_[name].components).all()
        for problem, solution in zip(level.problems, level.solutions, strict=True):
            assert certify(problem, solution.H, solution.dual).ok
    one.save(tmp_path / "model.npz")
    assert (LVPCA.load(tmp_path / "model.npz").subject_.scores == one.subject_.scores).all()


def test_a_level_ends_where_the_constraints_leave_no_further_component():
    shifted = Y + 5 * np.random.default_rng(0).standard_normal((*Y.shape[:2], 1, 1))
    counts = {"subject": 1, "replicate": 2}
    with pytest.warns(LVPCAWarning) as caught:
        model = LVPCA(counts, penalty=NonNegative, alpha=0, lam=0, **FIXED).fit(shifted)
    assert any("meets the penalty's constraints" in str(each.message) for each in caught)
    assert len(model.replicate_.components) == 1 and model.replicate_.components.min() > 0


def test_too_many_points_are_refused_before_any_solve():
    steps = []
    with pytest.raises(ValueError, match=r"n = 300 .*Curves\.bin.*max_points"):
        LVPCA(penalty=NonNegative).fit(simulate(10).Y, progress=lambda _, text: steps.append(text))
    assert steps == ["covariances"]
    with pytest.raises(ValueError, match="limit of 150"):
        solve(FantopeProblem(np.eye(151), [151], penalty=Stated()))
