"""The penalized Fantope problem, its duality-gap certificate, and three solvers."""

from ._certify import Verdict, certify
from ._cvxpy import cvxpy_model
from ._penalty import Penalty, SparseGroupPenalty
from ._problem import FantopeProblem
from ._solution import ConvergenceWarning, InfeasibleError, Solution, Solver
from ._solve import check_size, solve

__all__ = [
    "ConvergenceWarning",
    "FantopeProblem",
    "InfeasibleError",
    "Penalty",
    "Solution",
    "Solver",
    "SparseGroupPenalty",
    "Verdict",
    "certify",
    "check_size",
    "cvxpy_model",
    "solve",
]
