"""One level of a fitted model."""

from __future__ import annotations

from dataclasses import dataclass

from lvpca_solvers import FantopeProblem, Solution

from .._base.arrays import Array, Mask
from .._components.task import TuningCurve


@dataclass(frozen=True, eq=False, repr=False)
class Level:
    """The R components of one level, with their scores and certificates.

    Attributes
    ----------
    name : "subject" or "replicate"
    components : (R, n) array
        Variates end to end; each row has mean square 1 under the model's `weights_`.
    eigenvalues, fve : (R,) arrays
        The variance along each component (nugget included), and the fraction of
        `total_variance` that it explains.
    total_variance : float
        The level's variance without the noise, on the scale of the eigenvalues.
    scores, score_errors : arrays of shape (N, R) for subjects, (N, J, R) for replicates
        The BLUP and its standard error.
    score_variances : (R,) array
        The variance of the scores. Where the model holds, the BLUP's shrinkage puts it a little
        below the eigenvalues.
    covariance : (n, n) array
        The moment estimate, nugget included.
    gamma, alpha, lam : (R,) arrays
        The penalties used for each component.
    refitted : (R,) array of bool
        Whether `alpha` and `lam` only chose the support, on which the component was then fitted
        without them. The default tuning does that; `problems` has what was solved.
    problems, solutions : tuples of R FantopeProblem and R Solution
        Each component's convex problem and its certified answer. A loaded model has no
        `problems` if it was fitted with a penalty class of your own.
    tuning : tuple of TuningCurve
    """

    name: str
    components: Array
    eigenvalues: Array
    fve: Array
    total_variance: float
    scores: Array
    score_errors: Array
    score_variances: Array
    covariance: Array
    gamma: Array
    alpha: Array
    lam: Array
    refitted: Mask
    problems: tuple[FantopeProblem, ...]
    solutions: tuple[Solution, ...]
    tuning: tuple[TuningCurve, ...]

    def __repr__(self) -> str:
        return f"<Level {self.name!r}: {len(self.fve)} components explain {self.fve.sum():.1%}>"
