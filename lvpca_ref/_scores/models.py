"""The two models under which scores are predicted: the paper's, and one that omits no variance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.eigen import row_space, top_eigenpair
from .._base.spikes import MOST_DIRECTIONS, noise_edge, strong_directions
from .posterior import prior_of
from .predictor import Predictor
from .ranks import clear_roots
from .targets import positive_roots, priors_of, target_of

# The noise counts as at least this share of the variance, which keeps the equations well posed.
_LEAST_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class FittedLevel:
    """What is known of a level before it has scores.

    Attributes
    ----------
    components, eigenvalues, covariance
        As in `Level`. The covariance of long curves is a `LiftedCovariance`.
    nugget_factor : float
        The multiple of the noise variances on the diagonal of `covariance`.
    effect_errors : mapping
        From `effect_error_shares`.
    df, shares, noise_share
        As in `MeanSquare`.
    cross : mapping
        The covariance with each partner of a random slope or intercept.
    products : mapping
        The mean product of the level's multiples with its own, and with each partner's.
    """

    components: Array
    eigenvalues: Array
    covariance: Any
    nugget_factor: float
    df: float
    effect_errors: Mapping[str, float]
    shares: Mapping[str, float]
    noise_share: float
    cross: Mapping[str, Any] = field(default_factory=dict)
    products: Mapping[str, float] = field(default_factory=dict)


def truncated_model(
    levels: Mapping[str, tuple[Array, Array]], noise: Array, covariance: Array
) -> Predictor:
    """The paper's model, in which a level is no more than its components and eigenvalues."""
    sd = np.sqrt(noise)
    shapes = np.vstack([phi / sd for phi, _ in levels.values()])
    basis = np.linalg.qr(shapes.T)[0].T if len(shapes) else np.eye(1, len(sd))
    priors = {}
    for name, (phi, theta) in levels.items():
        spread = np.sqrt(theta.clip(0))
        priors[name] = prior_of(basis @ (phi / sd).T * spread, np.diag(spread))
    return Predictor(basis, sd, priors, covariance)


def projected_model(
    levels: Mapping[str, FittedLevel],
    noise: Array,
    covariance: Array,
    weights: Array,
    has_gaps: bool,
    most_directions: int = MOST_DIRECTIONS,
) -> Predictor:
    """Each level's full covariance, in the span of the components and the strong directions.

    That span fills gaps. Within it, each score has a narrower model of its own; see `targets`.
    """
    n, products = len(noise), {name: dict(level.products) for name, level in levels.items()}
    total = sum(
        (level.covariance if other == name else level.cross[other]) * product
        for name, level in levels.items()
        for other, product in level.products.items()
    )
    sd = np.sqrt(np.maximum(noise, _LEAST_NOISE * np.trace(total) / n))
    total = (total - np.diag(noise)) / np.outer(sd, sd) + np.eye(n)
    df = sum(level.df for level in levels.values())
    strong = strong_directions(total, df, has_gaps, min(most_directions, MOST_DIRECTIONS))[1]
    # For each level: what is predicted of a curve, and the component's own shape.
    pairs = {
        name: (level.components * weights * sd / n, level.components / sd)
        for name, level in levels.items()
    }
    rows = np.vstack([strong, *(part for pair in pairs.values() for part in pair)])
    basis = np.eye(1, n)
    if len(rows):
        basis = row_space(rows / np.linalg.norm(rows, axis=1, keepdims=True), 1e-8)
    plain = basis / sd
    covariances: dict[Any, Array] = {
        name: plain @ level.covariance @ plain.T - level.nugget_factor * (plain * noise) @ plain.T
        for name, level in levels.items()
    }
    for name, level in levels.items():
        covariances |= {(name, other): plain @ K @ plain.T for other, K in level.cross.items()}
    roots = positive_roots(covariances, levels)[0]
    priors = priors_of(roots, levels, np.zeros((0, len(basis))))
    in_basis = {name: shapes @ basis.T for name, (_, shapes) in pairs.items()}
    clear, covariances = clear_roots(covariances, levels, in_basis, n, has_gaps)
    targets = {}
    for name, (functionals, shapes) in pairs.items():
        # A component beyond its level's rank would have no variance left, and so no error.
        rank = clear[name].shape[1] if name in clear else len(shapes)
        targets[name] = tuple(
            target_of(
                name, basis @ f, basis @ shape, covariances, levels, clear if r < rank else {}
            )
            for r, (f, shape) in enumerate(zip(functionals, shapes, strict=True))
        )
    return Predictor(basis, sd, priors, covariance, _leftover(total, strong, df), targets, products)


def _leftover(total: Array, strong: Array, df: float) -> float:
    """The signal's variance in a direction outside the `strong` ones, under noise of variance 1."""
    if not (others := len(total) - len(strong)):
        return 0.0
    # What is left is not white, so take its largest eigenvalue if that is more than its mean.
    average = (np.trace(total) - np.vdot(strong @ total, strong)) / others - 1
    # The error that gaps give the covariance counts too, since it spoils the predictions as well.
    largest = top_eigenpair(total, strong)[0] - noise_edge(df, len(total)) / df
    return float(max(average, largest, 0))


def truncation_warning(
    levels: Mapping[str, FittedLevel],
    score_variances: Mapping[str, Array],
    noise: Array,
    measured_noise: Array,
    weights: Array,
) -> str | None:
    """Say so if the variance that the paper's model omits distorts its scores or their errors.

    For a typical unit of an upper level, the error that the paper's predictor makes under the full
    covariances is compared with the error that it claims.
    """
    advice = "Fit with recipe='recommended' for scores that allow for it."
    shapes = np.vstack([level.components for level in levels.values()])
    if not len(shapes):
        return None
    Q = row_space(shapes / np.linalg.norm(shapes, axis=1, keepdims=True), 1e-8)
    kept, full = {}, {}
    for name, level in levels.items():
        phi = Q @ level.components.T
        kept[name] = phi * level.eigenvalues.clip(0) @ phi.T
        K = Q @ level.covariance @ Q.T - level.nugget_factor * (Q * measured_noise) @ Q.T
        values, vectors = np.linalg.eigh(K)
        full[name] = vectors * values.clip(0) @ vectors.T
    for name, level in levels.items():
        if not len(level.components):
            continue
        if (excess := score_variances[name] / level.eigenvalues).max() > 1.5:
            return (
                f"The scores of {name} component {excess.argmax() + 1} have {excess.max():.1f} "
                "times the variance of its eigenvalue, because the paper's predictor takes the "
                f"kept components for the whole signal. {advice}"
            )
        assumed, actual = (
            sum(
                (share * K[lower] for lower, share in level.shares.items()),
                level.noise_share * (Q * white) @ Q.T,
            )
            for K, white in ((kept, noise), (full, measured_noise))
        )
        F = level.components * weights @ Q.T / len(weights)
        gain = np.linalg.solve(kept[name] + assumed, kept[name] @ F.T).T
        claimed, real = (
            np.sum((F - gain) @ own[name] * (F - gain) + gain @ error * gain, axis=1)
            for own, error in ((kept, assumed), (full, actual))
        )
        # Each estimate of a covariance is itself off by about 1 / df of an eigenvalue.
        ratio = (real - 3 * level.eigenvalues / level.df) / np.maximum(claimed, 1e-300)
        if level.shares and ratio.max() > 2:
            return (
                f"The scores of {name} component {ratio.argmax() + 1} are less accurate than their "
                f"standard errors say, by a factor of about {np.sqrt(ratio.max()):.2g}, since the "
                f"paper's predictor takes the kept components for the whole signal. {advice}"
            )
    return None
