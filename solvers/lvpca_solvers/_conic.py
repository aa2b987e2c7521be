"""Call SCS and Clarabel on a problem that CVXPY has compiled.

`cvxpy.Problem.solve` would hide Ctrl-C and warn, and warnings cannot be filtered safely in threads.
"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from ._checks import Vector

# CVXPY's data: minimize x'Px / 2 + c'x, with b - Ax in a cone.
Data = dict[str, Any]


def run_scs(data: Data, eps: float, max_iter: int, last: Any, **more: Any) -> dict[str, Any]:
    """SCS's own result. `last` is an earlier one to start from, or None."""
    import scs
    from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

    matrices = {name: data[name] for name in ("P", "A", "b", "c") if name in data}
    settings = {"eps_abs": eps, "eps_rel": eps, "max_iters": max_iter, "verbose": False, **more}
    with _interrupts_deferred():
        solver = scs.SCS(matrices, dims_to_solver_dict(data["dims"]), **settings)
    result = solver.solve(**({name: last[name] for name in "xys"} if last else {}))
    if result["info"]["status_val"] == scs.SIGINT:  # SCS catches Ctrl-C, and only reports it.
        raise KeyboardInterrupt
    return result


def run_clarabel(data: Data, eps: float, refine: bool) -> Any:
    """Clarabel's own result. Refining its linear solves gives more digits, in twice the time."""
    import clarabel
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = eps
    settings.iterative_refinement_enable = refine
    cones = dims_to_solver_cones(data["dims"])
    matrices = _upper_triangle(data), data["c"], data["A"], data["b"]
    return clarabel.DefaultSolver(*matrices, cones, settings).solve()


def objective_error(data: Data, x: Vector, y: Vector, radius: float) -> float:
    """How far the objective at x may be from the optimum, if that has about this norm or x's.

    It is the distance to the dual objective at y, plus what y's infeasibility could hide.
    """
    P = _upper_triangle(data)
    gradient = P @ x + P.T @ x - P.diagonal() * x + data["c"]
    residual = np.linalg.norm(gradient + data["A"].T @ y)
    size = max(float(np.linalg.norm(x)), radius)
    return float(abs(gradient @ x + data["b"] @ y) + residual * size)


def _upper_triangle(data: Data) -> sparse.csc_array:
    size = len(data["c"])
    return sparse.triu(data.get("P", sparse.csc_array((size, size))), format="csc")


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """While SCS sets up, it discards Ctrl-C. Block the signal until the set-up is over."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
