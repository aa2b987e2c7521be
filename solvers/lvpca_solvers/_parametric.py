"""CVXPY models with the matrix and the penalty's strengths as parameters, compiled once.

A user's penalty is built from plain numbers. So its expression is split into terms and their
factors, `0.1 * norm1(H) + 0.2 * tv(H)` into `(0.1, 0.2)` and `(norm1(H), tv(H))`. Penalties that
differ only in the factors share a model.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from hashlib import sha256
from threading import RLock
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from ._checks import Matrix, Vector
from ._conic import Data, objective_error, run_clarabel, run_scs

if TYPE_CHECKING:
    import cvxpy as cp

# CVXPY keeps values in its variables and parameters, and the levels of a fit run in threads.
LOCK = RLock()
MOST_SHARED = 16
_SHARED: OrderedDict[Hashable, Any] = OrderedDict()
# The tolerance of the solves that have no Fantope, such as those for the prox and the bound.
ACCURACY = 1e-11
# Clarabel's time grows with the sixth power of a semidefinite cone's size, so SCS takes over.
LARGEST_CONE = 30

T = TypeVar("T")


class Model:
    """Maximize `<matrix, X> - factors @ terms` under constraints. The first two are parameters."""

    def __init__(
        self, X: cp.Variable, terms: Sequence[cp.Expression], constraints: list[cp.Constraint]
    ) -> None:
        import cvxpy as cp

        self.X, self.constraints = X, constraints
        self._factors = cp.Parameter(len(terms), nonneg=True)
        penalty = sum(self._factors[k] * term for k, term in enumerate(terms))
        # A parameter for each entry of the matrix would take gigabytes to compile. These two show
        # where the entries go in the solver's objective, and `data` puts them there.
        self._probes = cp.Parameter(2)
        labels = np.arange(X.size, dtype=float).reshape(X.shape)
        sums = cp.hstack([cp.sum(X), cp.sum(cp.multiply(np.minimum(labels, labels.T), X))])
        self._problem = cp.Problem(cp.Maximize(self._probes @ sums - penalty), constraints)
        self._reusable = self._problem.is_dpp()  # Not if the user's terms have parameters too.
        self._places: tuple[Vector, Any] | None = None

    def data(self, solver: str, matrix: Matrix, factors: Vector) -> tuple[Data, Callable[..., Any]]:
        """The solver's input, and a function that takes its result back to CVXPY's variables.

        X is symmetric, and a model serves one solver.
        """
        with LOCK:
            if self._places is None:
                counts, labels = (self._data(solver, p, 0 * factors)[0]["c"] for p in np.eye(2))
                entries = np.rint(labels / np.where(counts != 0, counts, 1)).astype(np.intp)
                self._places = counts, entries
            data, chain, inverse = self._data(solver, np.zeros(2), factors)
        counts, entries = self._places
        c = data["c"] + counts * ((matrix + matrix.T) / 2).ravel()[entries]
        return data | {"c": c}, lambda result: chain.invert(result, inverse)

    def _data(self, solver: str, probes: Vector, factors: Vector) -> Any:
        self._probes.value, self._factors.value = probes, factors
        return self._problem.get_problem_data(solver, ignore_dpp=not self._reusable, solver_opts={})


def shared(key: Hashable, build: Callable[[], T]) -> T:
    """The result of `build`, which is called unless this key was used lately."""
    with LOCK:
        _SHARED[key] = found = _SHARED.pop(key) if key in _SHARED else build()
        if len(_SHARED) > MOST_SHARED:
            _SHARED.popitem(last=False)
    return found


def maximize(
    key: Hashable,
    build: Callable[[], Model],
    matrix: Matrix,
    factors: Vector,
    radius: float,
    allowed: float = 0.0,
) -> tuple[Matrix | None, float]:
    """The maximizer and the maximum plus its estimated error, or None and infinity.

    `radius` is a limit on the maximizer's norm, where one is known. An error of `allowed` will do.
    """
    import cvxpy as cp

    model = shared(key, build)
    data, invert = model.data("CLARABEL", matrix, factors)
    if max(data["dims"].psd, default=0) > LARGEST_CONE:
        model = shared((key, "SCS"), build)
        data, invert = model.data("SCS", matrix, factors)
        result = run_scs(data, max(100 * ACCURACY, allowed / 100), 10_000, None)
        error = objective_error(data, result["x"], result["y"], radius)
    else:
        for refine in (False, True) if allowed else (True,):
            result = run_clarabel(data, max(ACCURACY, allowed / 100), refine)
            error = objective_error(data, np.array(result.x), np.array(result.z), radius)
            if error <= allowed and str(result.status).endswith("Solved"):
                break
    found = invert(result)
    if found.status not in cp.settings.SOLUTION_PRESENT:
        return None, np.inf
    return found.primal_vars[model.X.id], float(found.opt_val) + error


def split(expression: Any, factor: float = 1.0) -> Iterator[tuple[float, cp.Expression]]:
    """Non-negative factors and convex terms whose products add up to a convex expression."""
    from cvxpy.atoms.affine.add_expr import AddExpression
    from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
    from cvxpy.atoms.affine.unary_operators import NegExpression

    parts = expression.args
    numbers = [None if part.variables() or part.size > 1 else part.value for part in parts]
    if isinstance(expression, AddExpression):
        for part in parts:
            yield from split(part, factor)
    elif isinstance(expression, NegExpression):
        yield from split(parts[0], -factor)
    elif isinstance(expression, multiply) and numbers[0] is not None:
        yield from split(parts[1], factor * np.asarray(numbers[0]).item())
    elif isinstance(expression, multiply) and numbers[1] is not None:
        yield from split(parts[0], factor * np.asarray(numbers[1]).item())
    elif isinstance(expression, DivExpression) and numbers[1] is not None:
        yield from split(parts[0], factor / np.asarray(numbers[1]).item())
    elif factor >= 0 and expression.is_convex():
        yield factor, expression
    else:
        yield -factor, -expression


def fingerprint(part: Any) -> Iterator[Hashable]:
    """What tells a term or a constraint from others: its text, its numbers, and its value.

    The variable should hold a random matrix.
    """
    import cvxpy as cp

    yield type(part).__name__, str(part), tuple(parameter.id for parameter in part.parameters())
    sides = [part] if isinstance(part, cp.Expression) else part.args
    for array in (*numbers_in(part), *(_as_array(side.value) for side in sides)):
        yield array.shape, sha256(array.tobytes()).digest()


def numbers_in(part: Any) -> list[Matrix]:
    """The constants and parameters of a term or a constraint. A missing value is NaN."""
    return [_as_array(leaf.value) for leaf in (*part.constants(), *part.parameters())]


def _as_array(value: Any) -> Matrix:
    if sparse.issparse(value):
        entries = sparse.coo_array(value)
        return np.array([*entries.coords, entries.data], dtype=float)
    return np.asarray(value, dtype=float)
