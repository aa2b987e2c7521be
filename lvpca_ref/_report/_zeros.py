"""The localized components that stand beside dense ones, and what is said about zeros."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inference.localized import LocalizedLevel, localize
from .._model.recipes import RECOMMENDED
from ..plots._components import STABLE
from ._words import listed

if TYPE_CHECKING:
    from .._data.curves import Curves
    from .._model.estimator import LVPCA

# A level with less than this share of zeros also gets its localized components drawn.
_FEW_ZEROS = 0.25
# These limits keep that from slowing the report by much: on the components of a level, on all
# points, and on the bins of a variate where there are more points.
_MOST_COMPONENTS, _MOST_POINTS, _FEWEST_BINS, _MOST_BINS = 6, 200, 10, 100


@dataclass(frozen=True, eq=False)
class Localized:
    """Some levels' localized components, and the flags that make them those of the fit."""

    levels: dict[str, LocalizedLevel]
    flags: str

    def summary(self) -> dict[str, Any]:
        levels = {
            name: {
                "n_components": len(level.components),
                "share_of_zeros": level.share_of_zeros,
                "variance_kept": level.variance_kept,
            }
            for name, level in self.levels.items()
        }
        return {"flags": self.flags, "levels": levels}


def localized_beside(model: LVPCA, curves: Curves | None) -> Localized | None:
    """None unless the default tuning left some level with few zeros.

    It has no levels if they cannot be found from these curves, or not quickly.
    """
    settings = model._settings
    if not (
        settings.recipe in ("recommended", RECOMMENDED)
        and settings.select == "cv"
        and settings.alpha is settings.lam is settings.penalty is None
    ):
        return None
    dense = {
        name: len(level.components)
        for name, level in model.levels_.items()
        if len(level.components) and np.mean(level.components == 0) < _FEW_ZEROS
    }
    if not dense:
        return None
    flags, changes, only_the_flag = "--select rfve", {}, Localized({}, "--select rfve")
    if sum(model.resolution_.points) > _MOST_POINTS:
        bins = min(_MOST_POINTS // len(model.variates_), _MOST_BINS)
        if bins < _FEWEST_BINS or settings.sampling == "sparse" or settings.roughness is not None:
            return only_the_flag
        flags, changes = f"{flags} --resolution {bins}", {"resolution": bins}
    many = [name for name, count in dense.items() if count > _MOST_COMPONENTS]
    if many:
        flags += f" --components {','.join(f'{name}={_MOST_COMPONENTS}' for name in many)}"
    counts = {name: _MOST_COMPONENTS if name in many else None for name in dense}
    try:
        return (
            only_the_flag
            if curves is None
            else Localized(localize(model, curves, counts, **changes), flags)
        )
    except ValueError:  # A report can be made with other curves than those of the fit.
        return only_the_flag


def price_of_zeros(summary: Mapping[str, Any]) -> str:
    """How many zeros the localized components have, and for how much of the variance."""
    if beside := summary["localized"]:
        few = "The components estimate the eigenfunctions, which often have few zeros."
        if not beside["levels"]:
            return f"{few} For localized components, add {beside['flags']}."
        return (
            f"{few} The report also draws localized ones. They have {_prices(beside['levels'])}. "
            f"To make them the fit's own, add {beside['flags']}."
        )
    levels = {name: level for name, level in summary["levels"].items() if level["components"]}
    if levels and summary["settings"]["select"] == "rfve":
        return f"The components are localized. They have {_prices(levels)}."
    return ""


def _prices(levels: Mapping[str, Mapping[str, Any]]) -> str:
    (name, level), *others = levels.items()
    form = "{share_of_zeros:.0%} zeros for {variance_kept:.0%}"
    first = f"{form.format(**level)} of the variance that as many eigenfunctions hold"
    if not others:
        return f"{first}, at the {name} level"
    rest = [f"{form.format(**level)} at the {name} level" for name, level in others]
    return f"{first} at the {name} level, {'and ' * (len(rest) == 1)}{listed(rest)}"


def meaning_of_zeros(summary: Mapping[str, Any]) -> str:
    """What a zero means under the fit's rule, and how many are stable."""
    components = [one for level in summary["levels"].values() for one in level["components"]]
    has_zeros = any(one["share_of_zeros"] for one in components)
    beside = bool(summary["localized"] and summary["localized"]["levels"])
    if not (has_zeros or beside):
        return "No component of this fit has zeros."
    text = (
        "A zero loading does not mean that a variate is unrelated to the score. It means that the "
        "score does not use those points, which can still be correlated with it."
    )
    if beside or summary["settings"]["select"] == "rfve":
        text = (
            "In a localized component, a zero marks a part that the component can do without. The "
            "curves may well vary there, and that part need not be unrelated to the score."
        )
    judged = [one for one in components if one.get("share_of_stable_zeros") is not None]
    if not (zeros := sum(one["share_of_zeros"] for one in judged)):
        return f"{text} Which points are zero can change from one sample to the next."
    stable = sum(one["share_of_stable_zeros"] for one in judged) / zeros
    return (
        f"{stable:.0%} of the fit's own zeros are stable, that is, zero in at least {STABLE:.0%} "
        f"of the refits.{' Do not report an unstable zero as a finding.' * (stable < 1)} {text}"
    )
