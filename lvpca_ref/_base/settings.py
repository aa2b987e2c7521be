"""The settings of one level, checked once so that the steps can rely on them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .checks import check_count

LEVELS = ("subject", "replicate")
PENALTIES = ("gamma", "alpha", "lam")
DEFAULT_FVE = 0.75


@dataclass(frozen=True, init=False)
class Grid:
    """Candidates for `gamma`, `alpha` or `lam`, among which the tuning chooses.

    A plain list means something else: one fixed value for each component.

    Parameters
    ----------
    values : iterable of float
        Non-negative, in any order.

    Examples
    --------
    >>> Grid([1, 0, 0.1]).values
    (0.0, 0.1, 1.0)
    """

    values: tuple[float, ...]

    def __init__(self, values: Iterable[float]) -> None:
        if not np.iterable(values) or not (candidates := list(values)):
            raise ValueError(f"A Grid needs a list of at least one number; got {values!r}.")
        checked = {_penalty("Each value of a Grid", value) for value in candidates}
        object.__setattr__(self, "values", tuple(sorted(checked)))


# None leaves the candidates to the recipe. A fixed value is a grid of one.
Candidates = Grid | None


@dataclass(frozen=True)
class Request:
    """How many components a level should have, and how their penalties are to be tuned.

    Attributes
    ----------
    n_components : int or None
        None leaves the number to `fve`.
    fve : float
        The fraction of variance to explain.
    only_reproducible : bool
        Stop before `fve` at a component that other subjects would not reproduce.
    select, rfve
        As in `LVPCA`.
    penalties : dict
        For "gamma", "alpha" and "lam": the candidates of all components, or of each.
    """

    n_components: int | None
    fve: float
    only_reproducible: bool
    select: str
    rfve: float
    penalties: dict[str, Candidates | tuple[Candidates, ...]]

    def candidates(self, name: str, index: int) -> Candidates:
        entry = self.penalties[name]
        return entry[index] if isinstance(entry, tuple) else entry

    def lightest(self) -> list[float]:
        """The first component's smallest candidates for alpha and lam."""
        return [(self.candidates(name, 0) or Grid([0])).values[0] for name in ("alpha", "lam")]


def read_request(
    level: str,
    levels: Sequence[str],
    n_points: int,
    n_components: Any,
    given: Mapping[str, Any],
    fve: float | None,
    select: str,
    rfve: float,
) -> Request:
    """Pick one level's settings out of those for all `levels`. `given` has the three penalties."""
    if select not in ("cv", "rfve"):
        raise ValueError(f"select must be 'cv' or 'rfve'; got {select!r}.")
    count = _for_level(n_components, "n_components", level, levels)
    if count is not None:
        count = check_count(count, "n_components")

    penalties: dict[str, Candidates | tuple[Candidates, ...]] = {}
    for name in PENALTIES:
        value = _for_level(given[name], name, level, levels)
        if isinstance(value, str) or not np.iterable(value):
            penalties[name] = _candidates(name, value)
            continue
        penalties[name] = entries = tuple(_candidates(name, entry) for entry in value)
        count = count or len(entries)
        if len(entries) != count or not entries:
            raise ValueError(
                f"{name} has {len(entries)} values, but the {level} level has {count} components. "
                "Give one value, one for each component, or a Grid to choose from."
            )
    if count is not None and count > n_points:
        raise ValueError(
            f"n_components is {count}, but the curves have only {n_points} points (dimensions). "
            f"Ask for at most {n_points}."
        )
    target = DEFAULT_FVE if fve is None else check_fraction(fve, "fve")
    return Request(count, target, fve is None, select, check_fraction(rfve, "rfve"), penalties)


def check_fraction(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise ValueError(f"{name} must be a fraction above 0 and at most 1; got {value!r}.")
    return float(value)


def by_label(value: Any, labels: Sequence[str], name: str) -> Any:
    """Reorder a dict or a labelled pandas object by `labels`. Other input is returned as it is."""
    if isinstance(value, Mapping):
        import pandas as pd

        value = pd.Series(value).rename(index=str)
    axes = getattr(value, "axes", [])
    if all(list(axis) == list(range(len(axis))) for axis in axes):
        return value
    given = [[str(label) for label in axis] for axis in axes]
    if any(sorted(axis) != sorted(labels) for axis in given):
        raise ValueError(
            f"{name} is labelled {given[0]}, but the data have {list(labels)}. "
            "Use those labels, or pass a plain array in that order."
        )
    return np.asarray(value)[np.ix_(*([axis.index(label) for label in labels] for axis in given))]


def _for_level(value: Any, name: str, level: str, levels: Sequence[str]) -> Any:
    if not isinstance(value, Mapping):
        return value
    if unknown := [key for key in value if key not in levels]:
        raise ValueError(f"{name} has the key {unknown[0]!r}; the levels are {tuple(levels)}.")
    return value.get(level)


def _candidates(name: str, value: Any) -> Candidates:
    return value if value is None or isinstance(value, Grid) else Grid([_penalty(name, value)])


def _penalty(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite, non-negative number; got {value!r}.")
    return float(value)
