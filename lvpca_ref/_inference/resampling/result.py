"""What `bootstrap` returns."""

from dataclasses import dataclass

from ..._base.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class LevelUncertainty:
    """The uncertainty of one level's R components. All is NaN if it has too few units to halve.

    Attributes
    ----------
    lower, upper : (R, n) arrays
        The pointwise band of each component.
    selected : (R, n) array
        The share of the halves in which the point is not zero.
    variates_selected : (R, M) array
        The share in which some point of the variate is not zero.
    eigenvalues, fve : (R, 2) arrays
        The confidence limits of each eigenvalue and fraction of variance explained.
    agreement : (R,) array
        The median cosine between the component in one half and in the other half.
    ties : tuple of tuples of int
        Components, counted from 0, whose eigenvalues cannot be told apart. Only their span is
        determined.
    span_agreement : (R,) array
        `agreement` for the span of a component's tie: the root mean square of the cosines of
        the principal angles. Without a tie it is `agreement`.
    """

    lower: Array
    upper: Array
    selected: Array
    variates_selected: Array
    eigenvalues: Array
    fve: Array
    agreement: Array
    ties: tuple[tuple[int, ...], ...]
    span_agreement: Array

    def __repr__(self) -> str:
        return f"<LevelUncertainty: agreement {self.agreement.round(2).tolist()}>"


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The uncertainty of a fitted model.

    Attributes
    ----------
    levels : dict of LevelUncertainty
        Under the names of the model's `levels_`.
    variance_shares : dict
        The interval `(low, high)` for each of the model's `variance_shares_`.
    confidence : float
        The confidence level of the bands and intervals.
    n_resamples, n_failed : int
        How many halves were fitted, and how many of those fits failed.
    resampled : str
        Which units were halved, as a sentence.
    notes : tuple of str
        Messages on ties, failed fits and other limits of the result.
    """

    levels: dict[str, LevelUncertainty]
    variance_shares: dict[str, tuple[float, float]]
    confidence: float
    n_resamples: int
    n_failed: int
    resampled: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        agreement = {name: level.agreement.round(2).tolist() for name, level in self.levels.items()}
        return (
            f"<Bootstrap of {self.n_resamples} halves, {self.n_failed} failed: "
            f"agreement {agreement}>"
        )
