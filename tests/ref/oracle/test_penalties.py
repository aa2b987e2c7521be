import cvxpy as cp
import numpy as np
import pytest

from lvpca_ref.testing import assert_solver, catalogue, check_penalty, check_solver
from lvpca_solvers import FantopeProblem, SparseGroupPenalty, solve

NAMES = ["one_point", "pair_shrunk", "tiny_scale", "huge_and_deflated", "not_tight", "many_blocks"]
SOME = [catalogue()[name] for name in (*NAMES, "zero_matrix")]


class ElasticNet:
    def __init__(self, block_sizes, alpha, lam):
        self.alpha, self.lam = alpha, lam

    def value(self, H):
        return self.lam * np.abs(H).sum() + self.alpha * (H**2).sum()

    def prox(self, X, step=1.0):
        return (X - np.clip(X, -step * self.lam, step * self.lam)) / (1 + 2 * step * self.alpha)

    def expression(self, H):
        return self.lam * cp.sum(cp.abs(H)) + self.alpha * cp.sum_squares(H)


@pytest.mark.parametrize("name", ["cvxpy", "admm", "fast"])
def test_a_new_penalty_goes_through_unchanged(name):
    assert_solver(name, SOME, penalty=ElasticNet)


def test_components_are_judged_under_a_new_penalty():
    assert_solver(lambda p: solve(p, "admm").vector, SOME, penalty=ElasticNet)


def test_a_new_penalty_is_judged_by_its_own_optimum():
    # <S, H> - ||H||^2 over diag(h, 1 - h) is greatest at h = 3/4.
    problem = FantopeProblem(np.diag([2.0, 1.0]), [2], penalty=ElasticNet([2], 1.0, 0.0))
    assert check_solver(lambda p: np.diag([0.75, 0.25]), [problem]).passed
    (failure,) = check_solver(lambda p: np.diag([0.76, 0.24]), [problem], shrink=False).failures
    assert failure.amount == pytest.approx(2 * 0.01**2 / 2, rel=1e-3)


def test_the_papers_penalty_is_consistent():
    class Weighted(SparseGroupPenalty):  # A subclass is checked too.
        def __init__(self, sizes, alpha, lam):
            super().__init__(sizes, alpha, lam, np.arange(len(sizes)), np.arange(sum(sizes)) % 3)

    assert_solver("admm", SOME, penalty=Weighted)


class ForgetsStep(ElasticNet):
    def prox(self, X, step=1.0):
        return super().prox(X)


class SlightlyStrong(ElasticNet):
    def prox(self, X, step=1.0):
        return super().prox(X, 1.0001 * step)


class InPlace(ElasticNet):
    def prox(self, X, step=1.0):
        X[:] = super().prox(X, step)
        return X


class OtherExpression(ElasticNet):
    def expression(self, H):
        return self.lam * cp.sum(cp.abs(H)) + self.alpha * cp.norm(H, "fro")


class OtherValue(ElasticNet):
    def value(self, H):
        return super().value(H) / 2


class Concave(ElasticNet):
    def expression(self, H):
        return -super().expression(H)


class NoNorm(ElasticNet):
    is_norm = True


class WrongOrder(SparseGroupPenalty):
    def prox(self, X, step=1.0):
        blocks = SparseGroupPenalty(self.block_sizes, alpha=self.alpha)
        return SparseGroupPenalty(self.block_sizes, lam=self.lam).prox(blocks.prox(X, step), step)


@pytest.mark.parametrize(
    "penalty, words",
    [
        (ForgetsStep, "does not minimize"),
        (SlightlyStrong, "does not minimize"),
        (WrongOrder, "does not minimize"),
        (InPlace, "new array"),
        (OtherExpression, "value and expression differ"),
        (OtherValue, "value and expression differ"),
        (Concave, "convex"),
        (NoNorm, "is_norm"),
    ],
)
def test_an_inconsistent_penalty_fails(penalty, words):
    report = check_solver("admm", [catalogue()["many_blocks"]], penalty=penalty, shrink=False)
    (failure,) = report.failures
    assert failure.property == "penalty" and words in failure.message


def test_a_failure_under_a_new_penalty_is_pasted_with_that_penalty():
    failure = check_penalty(OtherValue).failures[0]
    pasted = {"OtherValue": OtherValue}
    exec(failure.code, pasted)
    (again,) = check_solver("admm", [pasted["problem"]], shrink=False).failures
    assert (again.property, again.amount) == ("penalty", failure.amount)


class NonNegative:
    def __init__(self, block_sizes, alpha, lam):
        self.lam = lam

    def expression(self, H):
        return self.lam * cp.sum(cp.abs(H))

    def constraints(self, H):
        return [H >= 0]


def test_a_penalty_in_cvxpy_alone_goes_through_with_its_constraints():
    assert check_penalty(NonNegative).passed
    assert_solver("fast", SOME, penalty=NonNegative, zeros=True)


@pytest.mark.parametrize("part", ["H", "vector"])
def test_an_answer_that_ignores_the_constraints_fails(part):
    problem = FantopeProblem([[3, -2], [-2, 2]], [2], penalty=NonNegative([2], 0, 0.1))
    right = {"H": np.diag([1.0, 0]), "vector": np.array([1.0, 0])}[part]
    wrong = getattr(solve(FantopeProblem(problem.matrix, [2], lam=0.1)), part)
    assert check_solver(lambda p: right, [problem]).passed
    (failure,) = check_solver(lambda p: wrong, [problem], shrink=False).failures
    assert "constraints" in [one.property for one in failure.measures if one.status == "failed"]


def test_a_case_that_the_constraints_make_infeasible_is_skipped():
    problem = FantopeProblem(np.eye(2), [2], deflate=[0.6, 0.8], penalty=NonNegative([2], 0, 0))
    assert check_solver("fast", [problem]).outcomes[0].status == "skipped"


def test_a_value_is_checked_even_without_a_prox():
    class WrongValue(NonNegative):
        def value(self, H):
            return self.lam * np.abs(H).max()

    assert "value and expression differ" in check_penalty(WrongValue).failures[0].message
