"""A penalty that is stated in CVXPY, with CVXPY doing the work of any method that it lacks."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import Matrix
from ._parametric import LOCK, Model, fingerprint, maximize, numbers_in, split
from ._penalty import Penalty

if TYPE_CHECKING:
    import cvxpy as cp


def needs_cvxpy(penalty: object) -> bool:
    """Whether there is no exact prox: none is given, or it would have to meet constraints."""
    stated = penalty.stated if isinstance(penalty, ExpressionPenalty) else penalty
    return not _has(stated, "prox") or _has(stated, "constraints")


def completed(penalty: Any, n: int) -> Penalty:
    """The penalty itself if it has every method and no constraints, and else its wrapper."""
    if isinstance(penalty, ExpressionPenalty):
        return penalty if penalty.n == n else ExpressionPenalty(penalty.stated, n)
    if isinstance(penalty, type) or not _has(penalty, "expression"):
        raise ValueError(
            "penalty must be an object with the methods value, prox and expression, or at least "
            f"the last, which returns a convex CVXPY expression or 0; got {penalty!r}."
        )
    if _has(penalty, "value") and not needs_cvxpy(penalty):
        return penalty
    return ExpressionPenalty(penalty, n)


class ExpressionPenalty:
    """Has all the methods of a `Penalty`. Other attributes are those of `stated`, the user's."""

    def __init__(self, stated: Any, n: int) -> None:
        import cvxpy as cp

        self.stated, self.n = stated, n
        with LOCK:
            self._H = cp.Variable((n, n), name="H")
            self._expression = self.expression(self._H)
            self._constraints = self.constraints(self._H)
            self._check()
            factors, self._terms = zip(*split(self._expression), strict=True)
        self.factors = np.array(factors, dtype=float)
        self.is_constrained = bool(self._constraints)

    def expression(self, H: cp.Expression) -> cp.Expression:
        import cvxpy as cp

        given = self.stated.expression(H)
        if not isinstance(given, cp.Expression) and np.asarray(given).dtype.kind not in "fiu":
            raise ValueError(f"The penalty's expression must return one of CVXPY; got {given!r}.")
        return cp.Constant(0.0) + given

    def constraints(self, H: cp.Expression) -> list[cp.Constraint]:
        import cvxpy as cp

        given = self.stated.constraints(H) if _has(self.stated, "constraints") else []
        if isinstance(given, list | tuple) and all(isinstance(c, cp.Constraint) for c in given):
            return list(given)
        raise ValueError(
            "The penalty's constraints must return a list of CVXPY constraints, such as "
            f"[H >= 0]; got {given!r}."
        )

    def value(self, H: Matrix) -> float:
        if _has(self.stated, "value"):
            return self.stated.value(H)
        with LOCK:
            self._H.save_value((H + H.T) / 2)
            return float(np.asarray(self._expression.value).item())

    def violation(self, H: Matrix) -> float:
        """The largest violation of one of the constraints."""
        with LOCK:
            self._H.save_value((H + H.T) / 2)
            return max((float(np.max(c.violation())) for c in self._constraints), default=0.0)

    def prox(self, X: Matrix, step: float = 1.0) -> Matrix:
        """Within the constraints. From CVXPY it is slow, and has about eight digits."""
        import cvxpy as cp

        def build() -> Model:
            A = cp.Variable((self.n, self.n), symmetric=True)
            return Model(A, [*self.terms(A), cp.sum_squares(A)], self.constraints(A))

        if not needs_cvxpy(self):
            return self.stated.prox(X, step)
        A = maximize(("prox", self.form), build, X, np.append(step * self.factors, 0.5), 0.0)[0]
        if A is None:
            raise ValueError("CVXPY found no prox of the penalty. Can its constraints all be met?")
        return np.where(np.abs(A) > 1e-8 * np.linalg.norm(X), A, 0.0)

    def conjugate(self, U: Matrix, rank: int, V: Matrix, unit: float, allowed: float) -> float:
        """An upper bound on `<U, A> - penalty(A)` over the `relaxation`.

        `unit` is the size of U. The bound may be too high by `allowed * unit`.
        """
        import cvxpy as cp

        def build() -> Model:
            A = cp.Variable((self.n, self.n), symmetric=True)
            return Model(A, self.terms(A), self.relaxation(A, rank, V))

        V = V if self.is_constrained else V[:0]  # Without constraints it gains nothing.
        key = ("conjugate", self.form, rank, V.tobytes())
        return unit * maximize(key, build, U / unit, self.factors / unit, rank**0.5, allowed)[1]

    def relaxation(self, A: cp.Variable, rank: int, V: Matrix) -> list[cp.Constraint]:
        """Constraints that every feasible H meets, without the semidefinite cone."""
        import cvxpy as cp

        orthogonal = [V @ A == 0] if len(V) else []
        return [cp.norm(A, "fro") <= rank**0.5, *orthogonal, *self.constraints(A)]

    def terms(self, A: cp.Variable) -> list[cp.Expression]:
        """What `factors` multiply, in another variable."""
        return [term for _, term in split(self.expression(A))]

    @cached_property
    def form(self) -> Hashable:
        """It is equal for penalties that differ only in their `factors`."""
        G = np.random.default_rng(0).random((self.n, self.n)) - 0.5
        with LOCK, np.errstate(all="ignore"):
            self._H.save_value(G @ G.T / self.n**2)
            return self.n, *(tuple(fingerprint(x)) for x in (*self._terms, *self._constraints))

    def _check(self) -> None:
        if not (self._expression.is_scalar() and self._expression.is_convex()):
            raise ValueError(
                "The penalty's expression must be a scalar that CVXPY knows to be convex. It has "
                f"shape {self._expression.shape} and is {self._expression.curvature.lower()}."
            )
        for number, constraint in enumerate(self._constraints, start=1):
            if not constraint.is_dcp():
                raise ValueError(
                    f"CVXPY does not know the penalty's constraint {number} as convex."
                )
        for part in (self._expression, *self._constraints):
            if any(variable is not self._H for variable in part.variables()):
                raise ValueError(
                    "The penalty has a CVXPY variable of its own, so it has no value at a given H. "
                    "Write it in terms of H alone."
                )
            if not all(np.isfinite(values).all() for values in numbers_in(part)):
                raise ValueError("The penalty holds NaN, infinity or a parameter with no value.")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "stated":
            raise AttributeError(name)
        return getattr(self.stated, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stated, self.n)

    def __repr__(self) -> str:
        return repr(self.stated)


def _has(penalty: object, method: str) -> bool:
    return callable(getattr(penalty, method, None))
