"""The whole paper in one file, for complete data. Each function is named for its section.

Zhang, Siegle, Sun, D'Andrea and Krafty (2023), Biostatistics 24, doi:10.1093/biostatistics/kxab018.
"The package" is the authors' R package, MLVPCA. Where the two differ, a comment says which is
followed. The letters are the paper's: N subjects, J replicates, M variates of P points, and
n = M P. `fit`, at the end, calls the sections in the order in which they are needed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag, null_space, pinvh

from lvpca_solvers import FantopeProblem, Solution, solve

Array = NDArray[Any]
Folds = list[tuple[Array, Array]]  # For each fold, K without it and K from it.
Pair = tuple[float, float]  # alpha and lam
Component = Callable[[Array, float, float], Solution]  # From K, alpha and lam.

# The paper gives only the ends of its grids. The ten points between 0 and 1 are the package's.
SPACING = (np.exp(np.linspace(0, 1, 10)) - 1) / (np.e - 1)


@dataclass(frozen=True)
class Level:
    """One level with R components. A grid is given even if its penalty was fixed."""

    covariance: Array  # (n, n), with the noise on its diagonal
    gamma_grid: Array  # (10,)
    penalty_grid: Array  # (R, 10), the candidates for both alpha and lam
    tried: list[dict[Pair, float]]  # for each component, the criterion of each pair, if tuned
    gamma: Array  # (R,), as are alpha and lam
    alpha: Array
    lam: Array
    components: Array  # (R, n), each of mean square 1
    eigenvalues: Array  # (R,)
    fve: Array  # (R,)
    scores: Array  # (N, R) for the subjects, and (N, J, R) for the replicates


@dataclass(frozen=True)
class Fit:
    """What `fit` returns."""

    rho: Array  # (J, J)
    c: float
    noise_variance: float
    subject: Level
    replicate: Level


def section_3_residuals(Y: Array) -> Array:
    """Subtract mu + eta_j, and put the variates end to end: (N, J, M, P) becomes (N, J, n)."""
    return (Y - Y.mean(axis=0)).reshape(*Y.shape[:2], -1)


def section_4_1_covariances(Y: Array, c: float) -> tuple[Array, Array]:
    """K_z and K_w, from the differences between two curves."""
    # These are the paper's sums. The matrix forms printed under them do not equal them.
    N, J, n = Y.shape
    F_z, F_w = np.zeros((n, n)), np.zeros((n, n))
    for i, j in product(range(N), range(J)):
        between = Y[i, j] - np.delete(Y, i, axis=0).reshape(-1, n)
        within = Y[i, j] - np.delete(Y[i], j, axis=0)
        F_z += between.T @ between / (N * (N - 1) * J**2)
        F_w += within.T @ within / (N * J * (J - 1))
    K_w = F_w / (2 * c)
    return F_z / 2 - K_w, K_w


def section_4_1_c(rho: Array) -> float:
    """The mean of 1 - rho over pairs of different replicates."""
    J = len(rho)
    return float((J - rho.sum() / J) / (J - 1))


def section_4_2_1_roughness(M: int, P: int) -> Array:
    """D, for which phi' D phi is the sum of squared second differences within the variates."""
    # The paper's weights are 1, -2, 1. The package halves them, so its gamma is 4 times this one.
    Q = np.diff(np.eye(P), n=2, axis=0)
    return np.kron(np.eye(M), Q.T @ Q)


def section_4_2_2_problem(problem: FantopeProblem, *, tol: float, start: Any = None) -> Solution:
    """The convex problem, stated in CVXPY. `problem.matrix` is K - gamma D."""
    import cvxpy as cp

    n, P, V = problem.n, problem.block_sizes[0], problem.deflate  # V'V is the paper's Pi.
    H, A = cp.Variable((n, n), symmetric=True), cp.Variable((n, n))
    blocks = [A[m : m + P, k : k + P] for m, k in product(range(0, n, P), repeat=2)]
    objective = (
        cp.trace(problem.matrix @ H)
        - problem.alpha * sum(P * cp.norm(block, "fro") for block in blocks)
        - problem.lam * cp.sum(cp.abs(A))
    )
    # A is a copy of H, because the multiplier of H == A proves that the answer is optimal.
    # H <= I follows from trace 1. With V H = 0, the second constraint says H >= 0.
    constraints = [H == A, H + V.T @ V >> 0, cp.trace(H) == 1, *(v @ H == 0 for v in V)]
    cp.Problem(cp.Maximize(objective / problem.unit), constraints).solve(cp.SCS, eps=tol / 10)
    feasible = section_4_3_projection(np.asarray(H.value), V)
    dual = problem.unit * constraints[0].dual_value
    return Solution.from_iterates(problem, feasible, dual, tol=tol)


def section_4_2_2_component(
    K: Array, alpha: float, lam: float, *, gamma: float, P: int, V: Array, solver: str = "fast"
) -> Solution:
    """The next component after the rows of V: `.H`, and its first eigenvector `.vector`."""
    M = len(K) // P
    problem = FantopeProblem(K - gamma * section_4_2_1_roughness(M, P), [P] * M, alpha, lam, V)
    plain = {"cvxpy": section_4_2_2_problem, "admm": section_4_3_admm}
    return solve(problem, plain.get(solver, solver), tol=1e-8)


def section_4_3_projection(B: Array, V: Array) -> Array:
    """The nearest matrix to B in the deflated Fantope."""
    U = null_space(V) if len(V) else np.eye(len(B))
    values, vectors = np.linalg.eigh(U.T @ B @ U)
    # Lower the eigenvalues by the amount theta that leaves the positive ones with a sum of 1.
    theta = np.max((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1))
    return U @ vectors @ np.diag(np.maximum(values - theta, 0)) @ vectors.T @ U.T


def section_4_3_admm(problem: FantopeProblem, *, tol: float, start: Any = None) -> Solution:
    """The same problem, by the paper's four steps."""
    S, n, P = problem.matrix, problem.n, problem.block_sizes[0]
    tau = 10 * problem.unit  # The paper leaves tau open. `unit` is the size of the objective.
    A, C = np.zeros((n, n)), np.zeros((n, n))
    for _ in range(100_000):
        H = section_4_3_projection(A - C + S / tau, problem.deflate)
        A = np.sign(H + C) * np.maximum(np.abs(H + C) - problem.lam / tau, 0)
        for m, k in product(range(0, n, P), repeat=2):
            if size := np.linalg.norm(A[m : m + P, k : k + P]):
                A[m : m + P, k : k + P] *= max(1 - problem.alpha * P / tau / size, 0)
        C = C + H - A
        # The paper and the package stop once H - A and the change in A are small. How small is
        # enough depends on the data, so this stops on the duality gap.
        if (solution := Solution.from_iterates(problem, H, tau * C, tol=tol)).converged:
            break
    return solution


def section_4_4_dissimilarity(Y: Array) -> Array:
    """F-hat, of shape (J, J), which is proportional to 1 - rho."""
    N, J, n = Y.shape
    F = np.zeros((J, J))
    for j, k in permutations(range(J), 2):
        f = (Y[:, j] - Y[:, k]).T @ (Y[:, j] - Y[:, k]) / N
        # The paper leaves out equal times, also in different variates. The package, followed
        # here, leaves out only the diagonal, which is where the noise is.
        F[j, k] = (f.sum() - np.trace(f)) / (n * (n - 1))
    return F


def section_4_4_rho(F: Array, delta: float) -> Array:
    """The correlation between replicates, if the share delta of the pairs is uncorrelated."""
    if not F.mean() > 0:
        raise ValueError("rho has no estimate: the sums over all points show nothing but noise.")
    # The paper does not define its quantile. The package takes Hazen's, of the positive entries.
    quantile = np.quantile(F[F > 0], 1 - delta, method="hazen")
    Delta = (quantile < F) | (F.max() == F)  # With few pairs, none is above the quantile.
    rho = 1 - F / F[Delta].mean()
    rho[Delta] = 0  # As in the package. The paper's formula makes only their mean 0.
    return rho


def section_4_5_folds(Y: Array, c: float, labels: NDArray) -> tuple[Folds, Folds]:
    """The folds of K_z and of K_w. The means and rho are those of the whole sample."""
    sizes = np.unique(labels, return_counts=True)[1]
    if labels.shape != (len(Y),) or len(sizes) < 2 or sizes.min() < 2:
        raise ValueError("folds must put the N subjects into two or more folds of two or more.")
    folds_z, folds_w = [], []
    for label in np.unique(labels):
        train_z, train_w = section_4_1_covariances(Y[labels != label], c)
        test_z, test_w = section_4_1_covariances(Y[labels == label], c)
        folds_z.append((train_z, test_z))
        folds_w.append((train_w, test_w))
    return folds_z, folds_w


def section_4_5_gamma(grid: Array, folds: Folds, D: Array) -> float:
    """The gamma whose unpenalized first component has the most held-out variance."""
    scores = np.zeros(len(grid))
    for (g, gamma), (train, test) in product(enumerate(grid), folds):
        phi = np.linalg.eigh(train - gamma * D).eigenvectors[:, -1]
        scores[g] += phi @ test @ phi
    return float(grid[scores.argmax()])  # As in the paper. The package takes the next larger one.


def section_4_5_penalty_grid(K: Array, V: Array) -> Array:
    """The candidates for alpha and for lam, after the components in the rows of V."""
    # As in the paper. The package goes four times as far if this range ends below 10.
    rest = np.eye(len(K)) - V.T @ V
    off_diagonal = (rest @ K @ rest)[np.triu_indices(len(K), 1)]
    return SPACING * np.quantile(np.abs(off_diagonal), 0.95)


def section_4_5_cross_validation(
    pairs: list[Pair], component: Component, folds: Folds
) -> tuple[Pair, dict[Pair, float]]:
    """The pair with the largest sum of held-out <H, K>, and that sum for each pair."""
    # The paper and the package search by coordinate descent. This tries every pair.
    held_out = {
        pair: float(sum(np.sum(component(train, *pair).H * test) for train, test in folds))
        for pair in pairs
    }
    # Several pairs can have the same H. Take the first, so that rounding does not decide.
    best = max(held_out.values())
    return next(pair for pair in pairs if held_out[pair] >= best - 1e-5 * abs(best)), held_out


def section_4_5_rfve(
    pairs: list[Pair], component: Component, K: Array, b: float
) -> tuple[Pair, dict[Pair, float]]:
    """The pair with the largest alpha + lam, and then alpha, whose rFVE is at least b."""
    phi = {pair: component(K, *pair).vector for pair in [(0.0, 0.0), *pairs]}
    rfve = {pair: float(phi[pair] @ K @ phi[pair] / (phi[0, 0] @ K @ phi[0, 0])) for pair in pairs}
    allowed = [pair for pair in pairs if rfve[pair] >= b - 1e-9]
    # As in the paper. The package adds the positions in the grid, and not the values.
    return max(allowed, key=lambda pair: (sum(pair), pair[0]), default=pairs[0]), rfve


def section_4_5_total_variance(S: Array) -> float:
    """The paper's totv: the sum of the positive eigenvalues of S = K - gamma D."""
    return float(np.maximum(np.linalg.eigvalsh(S), 0).sum())


def supplement_noise(K_w: Array, gamma_D: Array, c: float) -> float:
    """sigma^2, as in the package: K_w holds sigma^2 / c at each point, and smoothing removes it."""
    return float(c * (np.trace(K_w) - section_4_5_total_variance(K_w - gamma_D)) / len(K_w))


def supplement_scores(
    Y: Array, z: Level, w: Level, rho: Array, noise: float
) -> tuple[Array, Array]:
    """The best linear unbiased predictor of xi, where a subject's J curves are Z xi + noise."""
    N, J, n = Y.shape
    R = len(z.components)
    Z = np.hstack([np.tile(z.components.T, (J, 1)), np.kron(np.eye(J), w.components.T)])
    G = block_diag(np.diag(z.eigenvalues), np.kron(rho, np.diag(w.eigenvalues)))  # cov(xi)
    # The noise estimate is 0 at gamma = 0, so the covariance of the curves may be singular.
    inverse = pinvh(Z @ G @ Z.T + noise * np.eye(J * n), rtol=1e-12)
    xi = Y.reshape(N, J * n) @ inverse @ Z @ G
    return xi[:, :R], xi[:, R:].reshape(N, J, -1)


def _level(
    K: Array, folds: Folds, P: int, given: dict[str, Any], select: str, b: float, solver: str
) -> Level:
    """Sections 4.2 and 4.5 for one level: tune, solve and deflate. The scores come later."""
    n, R = len(K), given["n_components"]
    D = section_4_2_1_roughness(n // P, P)
    gamma_grid = SPACING * P * np.linalg.eigvalsh(K)[-1]
    gamma = section_4_5_gamma(gamma_grid, folds, D) if given["gamma"] is None else given["gamma"]
    gamma = np.full(R, gamma, dtype=float)
    V, grids, chosen, tried = np.zeros((0, n)), [], [], []
    for r in range(R):
        component = partial(section_4_2_2_component, gamma=gamma[r], P=P, V=V, solver=solver)
        grids.append(section_4_5_penalty_grid(K, V))
        alphas = grids[r] if given["alpha"] is None else [np.full(R, given["alpha"])[r]]
        lams = grids[r] if given["lam"] is None else [np.full(R, given["lam"])[r]]
        pairs = [(float(alpha), float(lam)) for alpha, lam in product(alphas, lams)]
        pair, criterion = pairs[0], dict[Pair, float]()
        if len(pairs) > 1 and select == "cv":
            pair, criterion = section_4_5_cross_validation(pairs, component, folds)
        if len(pairs) > 1 and select == "rfve":
            pair, criterion = section_4_5_rfve(pairs, component, K, b)
        chosen.append(pair)
        tried.append(criterion)
        V = np.vstack([V, component(K, *pair).vector])
    # The eigenvalues are the package's. The paper takes the variances of the shrunken scores.
    variances = np.diag(V @ K @ V.T)
    fve = variances / section_4_5_total_variance(K - gamma[0] * D)
    alpha, lam = np.array(chosen).T
    tuning = gamma_grid, np.array(grids), tried, gamma, alpha, lam
    return Level(K, *tuning, np.sqrt(n) * V, variances / n, fve, scores=np.zeros(0))


def fit(
    Y: ArrayLike,
    n_components: int | dict[str, int] = 3,
    delta: float = 0.2,
    gamma: Any = None,
    alpha: Any = None,
    lam: Any = None,
    select: str = "cv",
    rfve: float = 0.7,
    folds: ArrayLike | None = None,
    solver: str = "fast",
) -> Fit:
    """Run the paper's method from the curves to the scores.

    Parameters
    ----------
    Y : array of shape (N, J, M, P)
        Complete curves on an even grid, with at least two replicates.
    n_components : int
        R. Like the penalties, it may be a dict with the keys "subject" and "replicate".
    delta : float
        The share of pairs of replicates that is taken to be uncorrelated.
    gamma, alpha, lam : None, a number, or R numbers
        The penalties on roughness, on whole variates and on single points. None tunes one.
    select : "cv" or "rfve"
        The rule for alpha and lam.
    rfve : float
        The paper's b: the share of its variance that a component must keep under "rfve".
    folds : array of shape (N,), optional
        A label for each subject. By default, the five folds of `LVPCA` at its default seed.
    solver : "fast", "admm" or "cvxpy"
        The last two are the functions above. They are slow, so fix the penalties for them.

    Examples
    --------
    >>> from lvpca_ref import simulate
    >>> result = fit(simulate(n_points=10, random_state=0).Y, 2, alpha=0.05, lam=0.1)
    >>> result.subject.components.shape, result.replicate.scores.shape
    ((2, 30), (100, 5, 2))
    """
    curves = np.asarray(Y, dtype=float)
    if curves.ndim != 4 or min(curves.shape[:2]) < 2 or not np.isfinite(curves).all():
        raise ValueError("Y must be complete, of shape (N, J, M, P), with N and J at least 2.")
    if select not in ("cv", "rfve"):
        raise ValueError(f"select must be 'cv' or 'rfve'; got {select!r}.")
    N, _, M, P = curves.shape
    settings = {"n_components": n_components, "gamma": gamma, "alpha": alpha, "lam": lam}
    given_z, given_w = (
        {name: x.get(level) if isinstance(x, dict) else x for name, x in settings.items()}
        for level in ("subject", "replicate")
    )

    residuals = section_3_residuals(curves)
    rho = section_4_4_rho(section_4_4_dissimilarity(residuals), delta)
    c = section_4_1_c(rho)
    K_z, K_w = section_4_1_covariances(residuals, c)
    # The paper does not say how to draw the folds. The package takes runs of subjects.
    labels = np.random.default_rng(0).permutation(N).argsort() % 5 if folds is None else folds
    tuned = any(x is None for x in (*given_z.values(), *given_w.values()))
    folds_z, folds_w = section_4_5_folds(residuals, c, np.asarray(labels)) if tuned else ([], [])
    z = _level(K_z, folds_z, P, given_z, select, rfve, solver)
    w = _level(K_w, folds_w, P, given_w, select, rfve, solver)
    noise = supplement_noise(K_w, w.gamma[0] * section_4_2_1_roughness(M, P), c)
    xi_z, xi_w = supplement_scores(residuals, z, w, rho, noise)
    return Fit(rho, c, noise, replace(z, scores=xi_z), replace(w, scores=xi_w))
