"""Time tuned fits under three penalties that are stated only in CVXPY.

python -m validation.cvxpy_penalties [TotalVariation] [VariateGraph] [NonNegative]
"""

import sys
import time
import warnings
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from lvpca_ref import LVPCA, simulate


class TotalVariation:
    """`lam` sets points to zero, and `alpha` makes neighbouring points equal."""

    def __init__(self, block_sizes: Sequence[int], alpha: float, lam: float) -> None:
        self.alpha, self.lam = alpha, lam
        self.Q = self.differences(np.eye(len(block_sizes)), np.eye(block_sizes[0]))

    def differences(self, variates: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.kron(variates, np.diff(points, axis=0))

    def expression(self, H: cp.Expression) -> cp.Expression:
        return self.lam * cp.sum(cp.abs(H)) + self.alpha * cp.sum(cp.abs(self.Q @ H))


class VariateGraph(TotalVariation):
    """`alpha` makes neighbouring variates equal. The graph is a chain."""

    def differences(self, variates: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.kron(np.diff(variates, axis=0), points)


class NonNegative:
    def __init__(self, block_sizes: Sequence[int], alpha: float, lam: float) -> None:
        self.lam = lam

    def expression(self, H: cp.Expression) -> cp.Expression:
        return self.lam * cp.sum(cp.abs(H))

    def constraints(self, H: cp.Expression) -> list[cp.Constraint]:
        return [H >= 0]


PENALTIES = {kind.__name__: kind for kind in (TotalVariation, VariateGraph, NonNegative)}


def main(names: Sequence[str]) -> None:
    Y = simulate(n_points=20, random_state=0).Y
    for name in names or PENALTIES:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            start = time.process_time()
            model = LVPCA(2, penalty=PENALTIES[name]).fit(Y)  # type: ignore[arg-type]
        levels = model.levels_.values()
        gaps = [abs(solution.gap) for level in levels for solution in level.solutions]
        print(
            f"{name}: {len(gaps)} components in {time.process_time() - start:.0f} CPU seconds, "
            f"largest gap {max(gaps):.1e}, warnings {[str(each.message) for each in caught]}",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
