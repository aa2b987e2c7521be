"""A recipe is one choice for each step in which the paper and the default differ."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from .._base.arrays import Array
from .._base.notices import notify
from .._base.settings import DEFAULT_FVE
from .._components.authors import choose_as_authors
from .._components.explained import paper_explained, signal_explained
from .._components.geometry import Geometry
from .._components.paper import choose_as_in_paper
from .._components.recommended.rule import choose_and_refit
from .._components.task import Choice, LevelData, Task
from .._covariance.bridging import bridge_gaps
from .._covariance.correlation import Correlation, paper_correlation, projected_correlation
from .._covariance.covariances import Covariances
from .._covariance.moments import unbiased_moments
from .._covariance.noise import paper_noise
from .._covariance.paper_moments import paper_moments
from .._mean.centred import Centred

_OPTIONS = {
    "scores": ("paper", "projected"),
    "resolution": ("full", "auto"),
    "constant_points": ("stay", "leave"),
}


@dataclass(frozen=True)
class Recipe:
    """The steps of a fit that can be exchanged. `dataclasses.replace` makes a variant.

    Attributes
    ----------
    correlation : (centred, delta) -> Correlation
        Estimates rho.
    prepare : (centred) -> Centred
        Runs between the correlation and the moments.
    moments : (centred, rho) -> Covariances
        Estimates the covariance of each level.
    choose : (task) -> Choice
        The tuning rule: it states the convex problem of one component.
    explained : (level data, unit vectors, gamma) -> (fractions, total)
        The fraction of variance that each component explains, and the level's total.
    noise : (measured noise, covariances, gamma, geometry) -> float
        The noise variance for the scores. `gamma` is that of the lowest level's first component.
    fve : float or None
        What `LVPCA(fve=None)` stands for. None keeps only the components that reproduce.
    scores : "paper" or "projected"
        Predict under the kept components alone, or under the full covariance of each level.
    resolution : "full" or "auto"
        What `LVPCA(resolution="auto")` stands for.
    constant_points : "stay" or "leave"
        Whether the steps are given the points at which all curves have the same value.

    Examples
    --------
    The paper's method with the unbiased moments:

    >>> variant = replace(PAPER, moments=RECOMMENDED.moments)
    >>> variant.choose is PAPER.choose
    True
    """

    correlation: Callable[[Centred, float], Correlation]
    prepare: Callable[[Centred], Centred]
    moments: Callable[[Centred, Array], Covariances]
    choose: Callable[[Task], Choice]
    explained: Callable[[LevelData, Array, float], tuple[Array, float]]
    noise: Callable[[float, Covariances, float, Geometry], float]
    fve: float | None = DEFAULT_FVE
    scores: str = "paper"
    resolution: str = "full"
    constant_points: str = "stay"

    def __post_init__(self) -> None:
        for name, (first, second) in _OPTIONS.items():
            if (value := getattr(self, name)) not in (first, second):
                raise ValueError(f"{name} must be {first!r} or {second!r}, got {value!r}.")


def _unchanged(centred: Centred) -> Centred:
    return centred


def _noise_as_in_paper(measured: float, K: Covariances, gamma: float, geometry: Geometry) -> float:
    if K.smoothed:  # Then there is no nugget left for gamma to remove.
        return measured
    noise = paper_noise(K, gamma, geometry.plain_roughness, geometry.weights)
    if noise < 1e-3 * measured:
        notify(
            f"At gamma = {gamma:.3g} the paper's noise estimate is about 0, though the residuals "
            f"show {measured:.3g}. The scores are not shrunk, and their errors are far too small."
        )
    return noise


_smoothed_away = _noise_as_in_paper  # Its name in older pickles.


def _as_measured(measured: float, K: Covariances, gamma: float, geometry: Geometry) -> float:
    return measured


PAPER = Recipe(
    paper_correlation,
    _unchanged,
    paper_moments,
    choose_as_in_paper,
    paper_explained,
    _noise_as_in_paper,
)
AUTHORS = replace(PAPER, choose=choose_as_authors)
RECOMMENDED = Recipe(
    projected_correlation,
    bridge_gaps,
    unbiased_moments,
    choose_and_refit,
    signal_explained,
    _as_measured,
    fve=None,
    scores="projected",
    resolution="auto",
    constant_points="leave",
)


def find_recipe(recipe: str | Recipe) -> Recipe:
    if isinstance(recipe, Recipe):
        return recipe
    named = {"recommended": RECOMMENDED, "paper": PAPER, "authors": AUTHORS}
    if not isinstance(recipe, str) or recipe not in named:
        raise ValueError(
            f"recipe must be 'recommended', 'paper', 'authors' or a Recipe; got {recipe!r}."
        )
    return named[recipe]
