"""The measures of one fit. They are computed here, never by the estimator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .._data.simulation import Simulation
from .._model.estimator import LVPCA
from ._accuracy import COMPARED, against_curves
from .truths import Truth

if TYPE_CHECKING:
    from .._inference.resampling import LevelUncertainty

# The paper's letters for the two levels.
LETTERS = {"subject": "z", "replicate": "w"}


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimator's answer, with the names and shapes of a `Simulation`.

    Only the components are needed, and what is None is not measured.

    Attributes
    ----------
    subject_components, replicate_components : (R, n) arrays
        At any scale, and with either sign.
    subject_eigenvalues, replicate_eigenvalues : (R,) arrays, optional
        For components of mean square 1.
    subject_scores, replicate_scores : (N, R) and (N, J, R) arrays, optional
        For components of mean square 1.
    rho : (J, J) array, optional
        The correlation between replicates.
    noise_variance : float, optional
        The mean over the points.
    extras : dict of float
        Further numbers to keep with the run.
    uncertainty : dict
        The bands and intervals of each level, from `bootstrap`.
    """

    subject_components: Array
    replicate_components: Array
    subject_eigenvalues: Array | None = None
    replicate_eigenvalues: Array | None = None
    subject_scores: Array | None = None
    replicate_scores: Array | None = None
    rho: Array | None = None
    noise_variance: float | None = None
    extras: dict[str, float] = field(default_factory=dict)
    uncertainty: dict[str, LevelUncertainty] = field(default_factory=dict)

    @classmethod
    def of(cls, model: LVPCA) -> Estimate:
        """Read a fitted model. The extras are its penalties, and whether it is certified.

        Parameters
        ----------
        model : LVPCA
            A fit of the subject and replicate levels.
        """
        parts: dict[str, Any] = {"replicate_components": np.zeros((0, len(model.mean_)))}
        extras = {}
        for name, level in model.levels_.items():
            for part in ("components", "eigenvalues", "scores"):
                parts[f"{name}_{part}"] = getattr(level, part)
            for part in ("gamma", "alpha", "lam", "score_variances"):
                for r, value in enumerate(getattr(level, part), start=1):
                    extras[f"{part}_{LETTERS[name]}{r}"] = value
        solutions = [solution for level in model.levels_.values() for solution in level.solutions]
        extras["certified"] = all(solution.converged for solution in solutions)
        return cls(**parts, rho=model.rho_, noise_variance=model.noise_variance_, extras=extras)


@dataclass(frozen=True, eq=False)
class Split:
    """Real data, for which the variance explained in other subjects takes the place of a truth.

    Attributes
    ----------
    Y, held_out : (N, J, M, P) arrays
        The subjects to fit, and those to judge by. Both are complete.
    """

    Y: Array
    held_out: Array


def measure(answer: LVPCA | Estimate, data: Simulation | Split) -> dict[str, float]:
    """All measures of one run by name, such as `error_z1`."""
    estimate = Estimate.of(answer) if isinstance(answer, LVPCA) else answer
    if not isinstance(estimate, Estimate):
        raise ValueError(
            f"An estimator must return a fitted LVPCA or an Estimate; got {type(answer).__name__}."
        )
    if isinstance(data, Split):
        found = dict(_held_out(estimate, data))
    else:
        found = dict(_against_truth(estimate, data))
    if isinstance(data, Truth) and isinstance(answer, LVPCA):
        found.update(against_curves(answer, data))
    return {name: float(value) for name, value in {**estimate.extras, **found}.items()}


def _against_truth(estimate: Estimate, truth: Simulation) -> Iterator[tuple[str, Any]]:
    for level, letter in LETTERS.items():
        true = getattr(truth, f"{level}_components")
        found = _components(estimate, level, true.shape[1])
        eigenvalues = getattr(estimate, f"{level}_eigenvalues")
        scores = getattr(estimate, f"{level}_scores")
        yield f"count_{letter}", len(found)
        for r, phi in enumerate(true[:COMPARED] if isinstance(truth, Truth) else true):
            name = f"{letter}{r + 1}"
            if r >= len(found):  # A component that is missing gets the largest possible error.
                yield f"error_{name}", np.sqrt(2 * phi.size)
                yield f"sensitivity_{name}", 0
                yield f"zeroed_{name}", 1
                continue
            sign = 1 if found[r] @ phi >= 0 else -1
            yield f"error_{name}", np.linalg.norm(sign * found[r] - phi)
            yield f"zeroed_{name}", np.sum(phi[found[r] == 0] ** 2) / np.sum(phi**2)
            zero = np.abs(phi) < 1e-12
            yield f"sensitivity_{name}", np.mean(found[r, ~zero] != 0)
            if zero.any():
                yield f"specificity_{name}", np.mean(found[r, zero] == 0)
            if eigenvalues is not None:
                yield f"eigenvalue_{name}", eigenvalues[r]
                yield f"bias_{name}", eigenvalues[r] - getattr(truth, f"{level}_eigenvalues")[r]
            if sure := estimate.uncertainty.get(level):
                value = getattr(truth, f"{level}_eigenvalues")[r]
                for key, figure in _covered(sure, r, found[r], sign * phi, value).items():
                    yield f"{key}_{name}", figure
            if scores is not None:
                misses = sign * scores[..., r] - getattr(truth, f"{level}_scores")[..., r]
                yield f"scores_{name}", np.sqrt(np.mean(misses**2))
    if estimate.rho is not None:
        yield "rho_error", np.abs(estimate.rho - truth.rho).max()
    if estimate.noise_variance is not None:
        yield "noise_variance", estimate.noise_variance


def _covered(
    sure: LevelUncertainty, r: int, found: Array, phi: Array, eigenvalue: float
) -> dict[str, Any]:
    """The band of component r on the true support, and the interval of its eigenvalue."""
    on = np.abs(phi) > 1e-12
    inside = (sure.lower[r] <= phi) & (phi <= sure.upper[r])
    return {
        "band_covers": inside[on].mean(),
        "band_width": (sure.upper[r] - sure.lower[r])[on].mean(),
        "support_error": np.sqrt(np.mean((found - phi)[on] ** 2)),
        "false_zeros": np.sum(on & (found == 0)),
        "false_zeros_covered": np.sum(on & (found == 0) & inside),
        "interval_covers": sure.eigenvalues[r, 0] <= eigenvalue <= sure.eigenvalues[r, 1],
    }


def _held_out(estimate: Estimate, data: Split) -> Iterator[tuple[str, Any]]:
    """The share of the new subjects' variation that lies in the span of each level's components.

    A subject's mean curve represents the subject level, and the deviations from it the other,
    so the measure depends on no estimate but the components.
    """
    residuals = (data.held_out - data.Y.mean(axis=0)).reshape(*data.held_out.shape[:2], -1)
    means = residuals.mean(axis=1, keepdims=True)
    for level, curves in zip(LETTERS, (means, residuals - means), strict=True):
        found = _components(estimate, level, residuals.shape[2])
        fitted = curves @ np.linalg.pinv(found) @ found
        yield f"explained_{LETTERS[level]}", np.sum(fitted**2) / np.sum(curves**2)
        yield f"zeros_{LETTERS[level]}", np.mean(found == 0)


def _components(estimate: Estimate, level: str, n: int) -> Array:
    found = np.asarray(getattr(estimate, f"{level}_components"), dtype=float)
    if found.ndim != 2 or found.shape[1] != n:
        raise ValueError(f"{level}_components must have shape (R, {n}); got {found.shape}.")
    size = np.sqrt(np.mean(found**2, axis=1, keepdims=True))
    if not (np.isfinite(size) & (size > 0)).all():
        raise ValueError(f"Each of the {level}_components must be finite, and not all zero.")
    return found / size
