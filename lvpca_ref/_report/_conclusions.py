"""The sentences at the top of the report: the main results, and how reliable they are."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.stats import chi2

from ._effects import what_was_fitted, what_was_found
from ._words import listed
from ._zeros import meaning_of_zeros, price_of_zeros

if TYPE_CHECKING:
    from .._base.arrays import Array
    from .._model.estimator import LVPCA

Ties = Mapping[str, Sequence[Sequence[int]]]

_FEW_UNITS = 20
# Two halves agree well on a component at a cosine of _AGREE or more, and disagree below _DISAGREE.
_AGREE, _DISAGREE = 0.9, 0.7


def conclusions(summary: Mapping[str, Any], ties: Ties) -> list[str]:
    """One short paragraph for each topic that applies to this fit."""
    paragraphs = [
        what_was_fitted(summary),
        what_was_found(summary),
        _shares(summary),
        _counts(summary),
    ]
    if any(level["components"] for level in summary["levels"].values()):
        paragraphs += [price_of_zeros(summary), meaning_of_zeros(summary), _agreement(summary)]
        paragraphs += [_spans(ties), _certificates(summary)]
    return [text for text in paragraphs if text]


def _shares(summary: Mapping[str, Any]) -> str:
    parts = []
    for name, share in summary["variance_shares"].items():
        ends = summary["bootstrap"]["variance_shares"][name] if summary["bootstrap"] else [None]
        interval = "" if None in ends else " ({:.0%} to {:.0%})".format(*ends)
        where = "is noise" if name == "noise" else f"lies at the {name} level"
        parts.append(f"{share:.0%}{interval} {where}")
    text = f"Of the variance left after removing the fixed effects, {listed(parts)}."
    units = {name: level["n_units"] for name, level in summary["levels"].items()}
    if few := [f"{name} ({count})" for name, count in units.items() if count < _FEW_UNITS]:
        text += f" The shares are imprecise for a level with few units: {listed(few)}."
    return text


def _counts(summary: Mapping[str, Any]) -> str:
    parts = [
        f"{len(level['components'])} at the {name} level ({level['explained']:.0%} of its variance)"
        if level["components"]
        else f"none at the {name} level"
        for name, level in summary["levels"].items()
    ]
    return f"Components kept: {listed(parts)}."


def _agreement(summary: Mapping[str, Any]) -> str:
    if not summary["bootstrap"]:
        return (
            "This fit was not resampled, so the report shows no sampling error for the components, "
            "their zeros or the eigenvalues. To estimate it, add --bootstrap 200."
        )
    sentences: list[str] = []
    for low, high, how in (
        (_AGREE, np.inf, f"agree well (cosine {_AGREE} or more) on"),
        (_DISAGREE, _AGREE, f"agree only roughly ({_DISAGREE} to {_AGREE}) on"),
        (-np.inf, _DISAGREE, f"do not agree (under {_DISAGREE}) on"),
    ):
        groups = [
            (name, [c["component"] for c in level["components"] if low <= _cosine(c, level) < high])
            for name, level in summary["levels"].items()
        ]
        if named := _named(groups):
            who = "They" if sentences else "Two independent halves of the data"
            sentences.append(f"{who} {how} {named}.")
    for name, level in summary["levels"].items():
        if any(one["agreement"] is None for one in level["components"]):
            sentences.append(f"No two halves could be compared at the {name} level.")
    return " ".join(sentences)


def _cosine(component: Mapping[str, Any], level: Mapping[str, Any]) -> float:
    """The split-half cosine. It is NaN for tied eigenvalues, where matching would inflate it."""
    tied = any(component["component"] in tie for tie in level["ties"])
    return np.nan if tied or component["agreement"] is None else component["agreement"]


def tied_components(model: LVPCA, summary: Mapping[str, Any]) -> Ties:
    """For each level, the sets of components whose eigenvalues cannot be told apart."""
    ties = {}
    for name, level in model.levels_.items():
        found = summary["levels"][name]
        units = found["n_units"]
        if level is model.replicate_ and model.replicates_:
            units *= len(model.rho_) / np.sum(model.rho_**2)  # The effective number of them.
        if any(one.get("agreement") is not None for one in found["components"]):
            ties[name] = found["ties"]
        elif model._settings.select == "rfve":  # Their zeros set them apart, not their variances.
            ties[name] = []
        else:
            ties[name] = close_eigenvalues(level.eigenvalues, units)
    return ties


def _spans(ties: Ties) -> str:
    if not any(ties.values()):
        return ""
    return (
        "Some eigenvalues are too close to be told apart: see the column “Tied with” in the tables "
        "of components. Only the span of tied components is determined, so other data could mix or "
        "reorder them."
    )


def close_eigenvalues(eigenvalues: Array, n_units: float) -> list[list[int]]:
    """Runs of components, counted from 1, in which neighbours do not differ at the 5% level.

    The test is the likelihood ratio for two equal eigenvalues of a Gaussian covariance.
    """
    order = np.argsort(-eigenvalues, kind="stable")
    a, b = eigenvalues[order][:-1], eigenvalues[order][1:]
    differ = (n_units - 1) * np.log((a + b) ** 2 / (4 * a * b)) > chi2.ppf(0.95, 2)
    runs = np.split(order + 1, np.flatnonzero(differ) + 1)
    return [sorted(run.tolist()) for run in runs if len(run) > 1]


def _certificates(summary: Mapping[str, Any]) -> str:
    done = "reached the tolerance for every component"
    if not summary["all_certified"]:
        done = "did not reach the tolerance for some components"
    return f"The solver {done}. {certificates_in_brief(summary)}"


def certificates_in_brief(summary: Mapping[str, Any]) -> str:
    """One line on what they cover. `certificates_cover` has the whole statement."""
    components = [one for level in summary["levels"].values() for one in level["components"]]
    if any(one["refitted"] for one in components):
        return "A refit is certified on a support that a heuristic chose, so its zeros are not."
    tight = all(one["certificate"]["rank"] == 1 for one in components)
    return f"The certificates are for the penalized problem{', zeros included' * tight}."


def _named(groups: Iterable[tuple[str, Sequence[int]]]) -> str:
    """Such as "subject components 1 and 2, and replicate component 1"."""
    names = [
        f"{level} component{'s' * (len(numbers) > 1)} {listed([str(r) for r in numbers])}"
        for level, numbers in groups
        if numbers
    ]
    return "; ".join(names) if len(names) > 2 else ", and ".join(names)
