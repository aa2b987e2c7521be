"""The functional mixed model of any design, by the textbook's formulas on dense matrices.

There are C curves of n points, in an array Y of shape (C, n) with NaN for a missing value:

    Y = X B + sum over the levels g of Z_g U_g + E

X holds the p regressors, and B their effects at each point. Level g has q_g units, and U_g holds
their random curves, which have the covariance K_g between points. Z_g says how much of each unit's
curve is in each observed curve: 0 or 1 for a random intercept, and a covariate for a random slope.
E is white noise. The covariance of all values has (C n)^2 entries, so this is for small data.

Nothing is checked. A quantity that the design does not identify gives a LinAlgError or nonsense.

Examples
--------
The one-way analysis of variance, for two subjects with two curves of one point each:

>>> Y = np.array([[1.0], [3.0], [7.0], [9.0]])
>>> design = Design(np.ones((4, 1)), {"subject": indicators("aabb"), "replicate": np.eye(4)})
>>> K = moments(design, Y)
>>> round(K["subject"].item(), 9), round(K["replicate"].item(), 9)
(17.0, 2.0)
>>> model = Model(design, K, noise=np.zeros(1))
>>> scores(model, Y, "subject", np.ones((1, 1))).values.round(2).tolist()
[[-2.83], [2.83]]

References
----------
Henderson (1953), Estimation of variance and covariance components, Biometrics 9.
Henderson (1975), Best linear unbiased estimation and prediction under a selection model,
Biometrics 31.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

Array = NDArray[Any]
# A covariance is named by its level g, or by two levels (g, h) whose curves are correlated.
# K[g, h] has the covariances of U_g at one point with U_h at another, so K[h, g] is its transpose.
Term = str | tuple[str, str]


@dataclass(frozen=True)
class Design:
    """Which effects each curve has, and which of the random ones are correlated."""

    X: Array  # (C, p)
    Z: Mapping[str, Array]  # (C, q_g) for each level. The last is the lowest, with Z = I.
    rho: Array | None = None  # (C, C), between the lowest level's curves; None is independence.
    pairs: Sequence[tuple[str, str]] = ()  # Levels with the same units: an intercept and its slope.


@dataclass(frozen=True)
class Model:
    """A design with its covariances, which are taken as known."""

    design: Design
    K: Mapping[Term, Array]  # (n, n) for each of `terms`, without the noise
    noise: Array  # (n,), the variance of E at each point


@dataclass(frozen=True)
class Estimate:
    """Estimates or predictions, and their standard errors in the same shape."""

    values: Array
    errors: Array


# 1. The design as matrices.


def indicators(labels: Iterable[Any]) -> Array:
    """Z of a random intercept, with sorted units. Times x[:, None], it is Z of a slope."""
    labels = list(labels)
    units = sorted(set(labels))
    return np.array([[label == unit for unit in units] for label in labels], dtype=float)


def between_curves(rho: Array, groups: Iterable[Any], replicates: Iterable[Any]) -> Array:
    """`Design.rho` from the (J, J) correlation of the replicates. Groups are independent."""
    group, replicate = indicators(groups), indicators(replicates)
    return (group @ group.T) * (replicate @ rho @ replicate.T)


def terms(design: Design) -> dict[Term, tuple[str, str]]:
    """The name of each covariance of the model, and the two levels that it is between."""
    found: dict[Term, tuple[str, str]] = {g: (g, g) for g in design.Z}
    for g, h in design.pairs:
        found[g, h], found[h, g] = (g, h), (h, g)
    return found


def between_units(design: Design, g: str) -> Array:
    """S_g, the correlation between the units of a level. Only the lowest level's is not I."""
    is_lowest = g == list(design.Z)[-1]
    if is_lowest and design.rho is not None:
        return design.rho
    return np.eye(design.Z[g].shape[1])


def relationships(design: Design) -> dict[Term, Array]:
    """G = Z_g S_g Z_h' for each term: it adds G[c, d] K[a, b] to cov(Y[c, a], Y[d, b])."""
    return {
        term: design.Z[g] @ between_units(design, g) @ design.Z[h].T
        for term, (g, h) in terms(design).items()
    }


def signal_covariance(model: Model) -> Array:
    """The covariance of Y - E, with the curves end to end as in `Y.ravel()`: (C n, C n)."""
    G = relationships(model.design)
    return np.sum([np.kron(G[term], model.K[term]) for term in G], axis=0)


def covariance(model: Model) -> Array:
    """V, the covariance of `Y.ravel()`."""
    C = len(model.design.X)
    return signal_covariance(model) + np.diag(np.tile(model.noise, C))


# 2. The covariances, by Henderson's third method at each pair of points.


def lies_within(design: Design, g: str, h: str) -> bool:
    """Whether level g can reproduce every effect of level h, as sessions can those of mice."""
    rank = np.linalg.matrix_rank
    return bool(rank(np.hstack([design.Z[g], design.Z[h]])) == rank(design.Z[g]))


def residual_maker(columns: Array, seen: Array) -> Array:
    """R, (C, C): the residuals of a regression of the `seen` curves, and 0 for the others."""
    basis = orth(columns * seen[:, None], rcond=1e-10)
    return np.diag(seen * 1.0) - basis @ basis.T


def unit_columns(design: Design, g: str, seen: Array) -> Array:
    """F_g: Z_g in the `seen` curves, by Gram and Schmidt after earlier levels with its units."""
    F = design.Z[g] * seen[:, None]
    for h in list(design.Z)[: list(design.Z).index(g)]:
        overlap = np.abs(design.Z[h]).T @ np.abs(design.Z[g])
        if len(overlap) == F.shape[1] and not (overlap - np.diag(overlap.diagonal())).any():
            earlier = unit_columns(design, h, seen)
            F = F - earlier @ earlier.T @ F
    lengths = np.linalg.norm(F, axis=0)
    return F / np.where(lengths > 1e-9, lengths, np.inf)


def quadratic_form(design: Design, g: str, h: str, seen_a: Array, seen_b: Array) -> Array:
    """Q, (C, C), such that Y[:, a]' Q Y[:, b] is the sum of products for the levels g and h.

    The fixed effects are regressed out, and so is every level above g or crossed with it. Slopes
    have no such order. With them, Q multiplies the residuals' totals under F_g and under F_h.
    """
    if any((Z.sum(axis=1) != 1).any() for Z in design.Z.values()):
        R_a, R_b = residual_maker(design.X, seen_a), residual_maker(design.X, seen_b)
        return R_a @ unit_columns(design, g, seen_a) @ unit_columns(design, h, seen_b).T @ R_b
    others = [design.Z[k] for k in design.Z if not lies_within(design, k, g)]
    removed = np.hstack([design.X, *others])
    return residual_maker(removed, seen_a) @ residual_maker(removed, seen_b)


def moment_equations(design: Design, seen_a: Array, seen_b: Array) -> tuple[list[Array], Array]:
    """Each term's Q, and the matrix A with E[Y[:, a]' Q_s Y[:, b]] = sum_t A[s, t] K_t[a, b]."""
    forms = [quadratic_form(design, g, h, seen_a, seen_b) for g, h in terms(design).values()]
    G = relationships(design).values()
    return forms, np.array([[np.sum(Q * G_t) for G_t in G] for Q in forms])


def moments(design: Design, Y: Array) -> dict[Term, Array]:
    """The K that equate each sum of products to its expectation. They include the noise."""
    n, seen, y = Y.shape[1], ~np.isnan(Y), np.nan_to_num(Y)
    K = np.zeros((len(terms(design)), n, n))
    for a, b in product(range(n), repeat=2):
        forms, A = moment_equations(design, seen[:, a], seen[:, b])
        K[:, a, b] = np.linalg.solve(A, [y[:, a] @ Q @ y[:, b] for Q in forms])
    return dict(zip(terms(design), K, strict=True))


def nuggets(design: Design, seen: Array) -> dict[Term, Array]:
    """The multiples of the noise in `moments`: their expectation is K + diag(nuggets * noise).

    `seen` is (C, n), and True where Y has a value. Without rho, all noise is in the lowest level.
    """
    multiples = []
    for seen_a in seen.T:
        forms, A = moment_equations(design, seen_a, seen_a)
        multiples.append(np.linalg.solve(A, [np.trace(Q) for Q in forms]))
    return dict(zip(terms(design), np.transpose(multiples), strict=True))


# 3. The fixed effects B, point by point. Both results are (p, n).


def at_point(model: Model, Y: Array, a: int) -> tuple[Array, Array, Array]:
    """The values y at point a of the curves that have it, their regressors X and covariance V."""
    G, seen = relationships(model.design), ~np.isnan(Y[:, a])
    V = sum(G[term] * model.K[term][a, a] for term in G) + model.noise[a] * np.eye(len(Y))
    return Y[seen, a], model.design.X[seen], V[np.ix_(seen, seen)]


def least_squares(model: Model, Y: Array) -> Estimate:
    """B = (X'X)^-1 X'y. The covariances enter only its errors, by the sandwich formula."""
    values, variances = [], []
    for a in range(Y.shape[1]):
        y, X, V = at_point(model, Y, a)
        weights = np.linalg.solve(X.T @ X, X.T)
        values.append(weights @ y)
        variances.append(np.diag(weights @ V @ weights.T))
    return Estimate(np.transpose(values), np.sqrt(variances).T)


def generalized_least_squares(model: Model, Y: Array) -> Estimate:
    """B = (X'V^-1 X)^-1 X'V^-1 y, whose covariance is (X'V^-1 X)^-1."""
    values, variances = [], []
    for a in range(Y.shape[1]):
        y, X, V = at_point(model, Y, a)
        inverse_information = np.linalg.inv(X.T @ np.linalg.solve(V, X))
        values.append(inverse_information @ X.T @ np.linalg.solve(V, y))
        variances.append(np.diag(inverse_information))
    return Estimate(np.transpose(values), np.sqrt(variances).T)


# 4. Scores and missing values, from all observed values at once.


def predict(
    model: Model, Y: Array, L: Array, with_values: Array, variances: Array, B: Array | None
) -> Estimate:
    """The best linear unbiased predictor of m quantities t = L vec(B) + w, where w has mean 0.

    `L` is (m, p n). `with_values`, (m, C n), is the covariance of w with `Y.ravel()`, and
    `variances` has the m variances of w. A given `B` is taken as known. Otherwise it is estimated
    by generalized least squares over all points, and its error adds to that of t.
    """
    seen = ~np.isnan(Y.ravel())
    y, X = Y.ravel()[seen], np.kron(model.design.X, np.eye(Y.shape[1]))[seen]
    V, cross = covariance(model)[np.ix_(seen, seen)], with_values[:, seen]
    gain = np.linalg.solve(V, cross.T).T
    error_variances = variances - np.sum(gain * cross, axis=1)
    if B is None:
        weighted = np.linalg.solve(V, X).T
        inverse_information = np.linalg.inv(weighted @ X)
        B = inverse_information @ weighted @ y
        dependence = L - gain @ X  # The derivative of the prediction with respect to vec(B).
        error_variances += np.sum(dependence @ inverse_information * dependence, axis=1)
    values = L @ B.ravel() + gain @ (y - X @ B.ravel())
    # A variance of 0 can come out just below it.
    return Estimate(values, np.sqrt(error_variances.clip(0)))


def scores(model: Model, Y: Array, level: str, F: Array, B: Array | None = None) -> Estimate:
    """Predict U F' for the units of a level, (q, R), where F is (R, n). `B` is as in `predict`.

    For components of mean square 1 on an even grid, F = components / n gives their scores.
    F = I gives the units' whole curves.
    """
    design, S = model.design, between_units(model.design, level)
    with_values = np.sum(
        [
            np.kron(S @ design.Z[h].T, F @ model.K[term])
            for term, (g, h) in terms(design).items()
            if g == level
        ],
        axis=0,
    )
    variances = np.kron(np.diag(S), np.diag(F @ model.K[level] @ F.T))
    L = np.zeros((len(variances), design.X.shape[1] * Y.shape[1]))
    found = predict(model, Y, L, with_values, variances, B)
    return Estimate(found.values.reshape(len(S), len(F)), found.errors.reshape(len(S), len(F)))


def filled(model: Model, Y: Array, B: Array | None = None) -> Estimate:
    """Y with a prediction for each missing value. `B` is as in `predict`.

    The error is that for the value which would have been observed, so it includes the noise.
    It is 0 where Y has a value.
    """
    missing, V = np.isnan(Y.ravel()), covariance(model)
    L = np.kron(model.design.X, np.eye(Y.shape[1]))[missing]
    found = predict(model, Y, L, V[missing], np.diag(V)[missing], B)
    values, errors = Y.flatten(), np.zeros(Y.size)
    values[missing], errors[missing] = found.values, found.errors
    return Estimate(values.reshape(Y.shape), errors.reshape(Y.shape))
