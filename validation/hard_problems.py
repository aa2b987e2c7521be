"""Problems that are slow for first-order solvers, and the three solvers' CPU time on each.

    python -m validation.hard_problems

It fails unless the fast solver converges wherever a plain one does, in no more time than the ADMM.
"""

import argparse
import os
import pickle
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from lvpca_solvers import ConvergenceWarning, FantopeProblem, solve

Array = NDArray[np.float64]
Named = Iterator[tuple[str, FantopeProblem]]

MAX_ITER = 30_000
RESULTS = Path(__file__).parent / "results" / "hard_problems.csv"


def roughness(sizes: list[int]) -> Array:
    Q = block_diag(*(np.diff(np.eye(size), 2, axis=0) for size in sizes))
    return Q.T @ Q


def smooth_kernels(rng: np.random.Generator) -> Named:
    """Stationary kernels: a bump is nearly as good in any place, so optima are nearly tied."""
    t = np.linspace(0, 1, 100)
    S = np.exp(-((t[:, None] - t) ** 2) / 0.02) - 10 * roughness([100])
    yield "gaussian kernel, n=100", FantopeProblem(S, [100], lam=0.8)
    t = np.linspace(0, 1, 48)
    lag, width = np.abs(t[:, None] - t), rng.uniform(0.1, 0.3)
    kernels = {
        "gaussian": np.exp(-((lag / width) ** 2)),
        "exponential": np.exp(-lag / width),
        "brownian": np.minimum.outer(t, t),
    }
    for name, K in kernels.items():
        for gamma, lam in [(1, 0.3), (30, 0.7)]:
            problem = FantopeProblem(K - gamma * roughness([48]), [48], lam=lam)
            yield f"{name} kernel, gamma={gamma}, lam={lam}", problem


def heavy_penalties(rng: np.random.Generator) -> Named:
    """Sample covariances with little structure, where the optimum is far from rank one."""
    for alpha, lam, rank in [(0, 0.15, 1), (0.1, 0, 1), (0.05, 0.1, 1), (0.5, 0.5, 1), (0, 0.2, 3)]:
        S = np.cov(rng.normal(size=(60, 40))) - 0.1 * roughness([30, 20, 10])
        problem = FantopeProblem(S, [30, 20, 10], alpha, lam, rank=rank)
        yield f"noise, alpha={alpha}, lam={lam}, rank {rank}", problem


def dense_deflation(rng: np.random.Generator) -> Named:
    """Earlier components without zeros, to which no sparse vector is orthogonal."""
    t, sizes = np.linspace(0, 1, 25), [25, 25]
    shapes = np.kron(np.eye(2), np.exp(-(((t - np.array([[0.3], [0.7]])) / 0.15) ** 2)))
    Y = rng.normal(size=(60, 4)) * [3, 2, 1.5, 1] @ shapes + rng.normal(size=(60, 50))
    S = np.cov(Y.T) - 10 * roughness(sizes)
    earlier = {
        "leading": np.linalg.eigh(S)[1].T[::-1],
        "random": np.linalg.qr(rng.normal(size=(50, 50)))[0].T,
    }
    for name, V in earlier.items():
        for depth, alpha, lam in [(1, 0, 1.0), (3, 0.1, 0.2), (6, 0.3, 0.6)]:
            problem = FantopeProblem(S, sizes, alpha, lam, V[:depth])
            yield f"{depth} {name} vectors deflated, alpha={alpha}, lam={lam}", problem


def eeg(rng: np.random.Generator) -> Named:
    """Band power at one electrode and over all of them: 4 bands of 25 points, 36 subjects."""
    path = Path(os.environ.get("LVPCA_DATA", "."), "eegmat", "band_power.csv")
    if not path.exists():
        print("The EEG problems are left out: set LVPCA_DATA to the folder of real data sets.")
        return
    table = pd.read_csv(path).sort_values(["subject", "electrode", "band", "time"])
    Y = table["log_power"].to_numpy().reshape(36, 19, 100, 2).mean(axis=3)
    sizes, means = [25] * 4, Y.mean(axis=1)
    for name, curves in {"mean": means, "electrode": Y[:, rng.integers(19)] - means}.items():
        K = np.cov(curves.T)
        for stiffness, depth, alpha, lam in [(1e3, 1, 0.6, 0), (1, 2, 0.2, 0.5), (1e3, 3, 0, 0.6)]:
            S = K - stiffness * np.linalg.norm(K, 2) * roughness(sizes)
            values, vectors = np.linalg.eigh(S)
            entry, V = values[-1 - depth] / 25, vectors.T[::-1][:depth]
            problem = FantopeProblem(S, sizes, alpha * entry, lam * entry, V)
            yield f"EEG {name}, component {depth + 1}", problem


def hard_problems(seed: int = 0) -> Named:
    for family in (smooth_kernels, heavy_penalties, dense_deflation, eeg):
        yield from family(np.random.default_rng(seed))


def measure(problem: FantopeProblem, solver: str) -> dict[str, float]:
    """A cold solve. Quick ones are repeated, and the least time counts."""
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < 0.2:
        fresh, start = pickle.loads(pickle.dumps(problem)), time.process_time()
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            solution = solve(fresh, solver, max_iter=MAX_ITER)
        seconds.append(time.process_time() - start)
    found = {"converged": solution.converged, "iter": solution.n_iter, "seconds": min(seconds)}
    return {f"{solver}_{name}": value for name, value in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=RESULTS)
    options, rows = parser.parse_args(), []
    with threadpool_limits(1):
        for name, problem in hard_problems(options.seed):
            row = measure(problem, "fast") | measure(problem, "admm")
            # SCS is slow, and matters only to show that a problem can be solved.
            solvable = any(row[f"{solver}_converged"] for solver in ("fast", "admm"))
            solvable = solvable or bool(measure(problem, "cvxpy")["cvxpy_converged"])
            ratio = row["fast_seconds"] / row["admm_seconds"]
            ok = (row["fast_converged"] or not solvable) and ratio <= 1
            rows.append({"problem": name, "n": problem.n, **row, "ratio": ratio, "ok": bool(ok)})
            print(f"{name}: fast takes {ratio:.2g} of the ADMM's time{'' if ok else ': FAILED'}")
    table = pd.DataFrame(rows)
    table.to_csv(options.out, index=False, float_format="%.3g")
    raise SystemExit(int(not table["ok"].all()))


if __name__ == "__main__":
    main()
