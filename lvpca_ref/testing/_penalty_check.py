"""Check that a penalty's value, prox and expression describe the same convex function.

The certificate is computed from the prox, so a wrong prox can give a false certificate.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lvpca_solvers import Penalty
from lvpca_solvers._expression import needs_cvxpy

from .._base.arrays import Array
from ._judge import as_array
from ._report import Outcome, Unusable, measured

LIMIT = 1e-9


def judge_penalty(penalty: Penalty, n: int) -> Outcome:
    """The first disagreement found on a few symmetric `(n, n)` matrices, or a pass."""
    try:
        for outcome in _comparisons(penalty, n):
            if outcome.status == "failed":
                return outcome
    except Unusable as error:
        return replace(error.outcome, property="penalty")
    except Exception as error:
        return Outcome("failed", "penalty", f"The penalty raised {type(error).__name__}: {error}")
    return Outcome("passed", "penalty", "The expression is convex, and any value and prox agree.")


def _comparisons(penalty: Penalty, n: int) -> Iterator[Outcome]:
    import cvxpy as cp

    def value(H: Array) -> float:
        return float(as_array("The penalty's value", penalty.value(H.copy()), ()))

    rng = np.random.default_rng(n)
    G, v = rng.standard_normal((n, n)), rng.standard_normal(n) * rng.uniform(0.1, 1, n)
    probes = [X / np.linalg.norm(X) for X in (G + G.T, np.outer(v, v))]
    size = max(abs(value(X)) for X in (*probes, -probes[0], np.eye(n) / n)) or 1.0

    H = cp.Variable((n, n), symmetric=True)
    expression = cp.Constant(0.0) + penalty.expression(H)
    if not (expression.is_scalar() and expression.is_convex()):
        raise Unusable("penalty", "expression must be a scalar that CVXPY knows to be convex.")
    for X in (*probes, -3 * probes[0], 0 * probes[0]):
        H.value = X
        error = abs(value(X) - np.asarray(expression.value).item()) / size
        yield measured("penalty", error, LIMIT, "value and expression differ, relatively, by")
        if getattr(penalty, "is_norm", False):
            what = "is_norm is set, but value(2 H) and 2 value(H) differ, relatively, by"
            yield measured("penalty", abs(value(2 * X) - 2 * value(X)) / size, LIMIT, what)

    if needs_cvxpy(penalty):  # Then no prox of the user's is ever called.
        return
    # Steps that shrink a little, by about half, and to nearly nothing.
    for X, strength in zip((*probes, probes[0]), (0.1, 0.5, 1.0), strict=True):
        step, given = strength / size, X.copy()
        result = penalty.prox(given, step)
        A = as_array("The result of prox", result, X.shape)
        if not np.array_equal(given, X) or np.shares_memory(result, given):
            raise Unusable("penalty", "prox must return a new array and leave its argument alone.")
        yield measured("penalty", np.abs(A - A.T).max(), LIMIT, "prox breaks symmetry by")

        model = cp.Problem(cp.Minimize(step * expression + cp.sum_squares(H - X) / 2))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.solve(solver=cp.SCS, eps=1e-9, max_iters=2000)
        # CVXPY only supplies a direction to test. The test itself is exact: if A is the prox, the
        # penalty lies everywhere above the plane through A with slope (X - A) / step.
        towards = (X if H.value is None else H.value) - A
        along = towards / (np.linalg.norm(towards) or 1.0)
        moves = [towards, A, -A, *(length * along for length in (1e-5, 1e-3, 0.1))]
        dip = max(np.vdot(X - A, D) - step * (value(A + D) - value(A)) for D in moves)
        what = (
            f"prox(X, step={step:.3g}) does not minimize step * value(A) + ||A - X||^2 / 2: "
            "for an X of norm 1, the condition for a minimum fails by"
        )
        yield measured("penalty", dip, LIMIT, what)
