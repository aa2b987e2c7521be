"""The steps of a fit, each to be called alone or exchanged in a `Recipe`."""

from ._components.authors import choose_as_authors
from ._components.explained import paper_explained, signal_explained
from ._components.geometry import Geometry
from ._components.paper import choose_as_in_paper
from ._components.recommended.rule import choose_and_refit
from ._components.task import Choice, Fold, LevelData, Sample, Task, TuningCurve
from ._covariance.bridging import bridge_gaps
from ._covariance.correlation import (
    Correlation,
    given_correlation,
    paper_correlation,
    projected_correlation,
)
from ._covariance.covariances import Covariances
from ._covariance.folds import fold_moments
from ._covariance.moments import unbiased_moments
from ._covariance.noise import estimate_noise, estimate_noise_variances, paper_noise
from ._covariance.paper_moments import paper_moments, paper_sums
from ._covariance.sparse_moments import smoothed_moments
from ._data.grid import quadrature_weights, roughness_matrix
from ._mean.centred import Centred
from ._mean.centring import centre
from ._model.recipes import AUTHORS, PAPER, RECOMMENDED, Recipe
from ._scores.scores import Scores, predict_scores

__all__ = [
    "AUTHORS",
    "PAPER",
    "RECOMMENDED",
    "Centred",
    "Choice",
    "Correlation",
    "Covariances",
    "Fold",
    "Geometry",
    "LevelData",
    "Recipe",
    "Sample",
    "Scores",
    "Task",
    "TuningCurve",
    "bridge_gaps",
    "centre",
    "choose_and_refit",
    "choose_as_authors",
    "choose_as_in_paper",
    "estimate_noise",
    "estimate_noise_variances",
    "fold_moments",
    "given_correlation",
    "paper_correlation",
    "paper_explained",
    "paper_moments",
    "paper_noise",
    "paper_sums",
    "predict_scores",
    "projected_correlation",
    "quadrature_weights",
    "roughness_matrix",
    "signal_explained",
    "smoothed_moments",
    "unbiased_moments",
]
