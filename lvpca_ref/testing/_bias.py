"""The size and the shape of an estimator's bias."""

from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Array
from ._design import AnyDesign

NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Bias:
    """The bias of one level's estimate: how its expectation differs from its target.

    Attributes
    ----------
    level : str
        The name of the level.
    design : Design or FactorDesign
        The model under which the expectation was taken.
    matrix : (n, n) array
        The expectation minus its target.
    size : float
        The Frobenius norm of `matrix` divided by that of the level's true covariance.
    factor : float or None
        The expectation divided by its target, if that ratio is the same for all entries.
    terms : dict of str to float
        `matrix` as a sum of multiples of "K_z", "K_w", "noise" (the noise variance times the
        identity), "mean" (the outer product of the overall mean) and "replicate means" (their
        covariance). A `FactorDesign` has "K[level]" for each level, and "fixed effects" for the
        last. Empty if it is no such sum.
    """

    level: str
    design: AnyDesign
    matrix: Array = field(repr=False)
    size: float
    factor: float | None
    terms: dict[str, float]

    def __str__(self) -> str:
        if self.size < NEGLIGIBLE:
            return "It is unbiased."
        if self.factor is not None:
            return f"Its expectation is {self.factor:.6g} times what it should be."
        if self.terms:
            terms = " ".join(f"{value:+.4g} * {name}" for name, value in self.terms.items())
            return f"The bias is {terms}."
        row, column = np.unravel_index(np.abs(self.matrix).argmax(), self.matrix.shape)
        diagonal = np.sum(np.diag(self.matrix) ** 2) / np.sum(self.matrix**2)
        return (
            f"The bias is largest at [{row}, {column}], where it is "
            f"{self.matrix[row, column]:+.4g}; {diagonal:.0%} of it lies on the diagonal."
        )


def measure_bias(design: AnyDesign, level: str, expectation: Array, target: Array) -> Bias:
    """Measure the bias, and write it as a multiple of the target or of known matrices if it is."""
    bias, norm = expectation - target, np.linalg.norm(design.covariances[level])

    def explain(parts: dict[str, Array]) -> dict[str, float]:
        columns = np.stack([part.ravel() for part in parts.values()], axis=1)
        weights, _, rank, _ = np.linalg.lstsq(columns, bias.ravel())
        if (
            rank < len(parts)
            or np.linalg.norm(columns @ weights - bias.ravel()) > NEGLIGIBLE * norm
        ):
            return {}
        return {k: float(w) for k, w in zip(parts, weights, strict=True) if abs(w) > NEGLIGIBLE}

    sources = design.sources
    terms = explain({name: part for name, part in sources.items() if np.abs(part).max() > 1e-12})
    excess = explain({"target": target}).get("target")
    size = float(np.linalg.norm(bias) / norm)
    return Bias(level, design, bias, size, None if excess is None else 1 + excess, terms)
