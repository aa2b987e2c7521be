"""The sentences at the top of the report: the main results, and how reliable they are."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.stats import chi2

from ..plots._components import STABLE
from ._effects import what_was_fitted, what_was_found

if TYPE_CHECKING:
    from .._base.arrays import Array
    from .._model.estimator import LVPCA

_FEW_UNITS = 20
# Two halves agree well on a component at a cosine of _AGREE or more, and disagree below _DISAGREE.
_AGREE, _DISAGREE = 0.9, 0.7


def conclusions(model: LVPCA, summary: Mapping[str, Any]) -> list[str]:
    """One short paragraph for each topic that applies to this fit."""
    paragraphs = [
        what_was_fitted(summary),
        what_was_found(summary),
        _shares(summary),
        _counts(summary),
    ]
    if any(level["components"] for level in summary["levels"].values()):
        paragraphs += [_agreement(summary), _spans(model, summary), _zeros(summary)]
        paragraphs += [_certificates(summary)]
    return [text for text in paragraphs if text]


def _shares(summary: Mapping[str, Any]) -> str:
    parts = []
    for name, share in summary["variance_shares"].items():
        ends = summary["bootstrap"]["variance_shares"][name] if summary["bootstrap"] else [None]
        interval = "" if None in ends else " ({:.0%} to {:.0%})".format(*ends)
        where = "is noise" if name == "noise" else f"lies at the {name} level"
        parts.append(f"{share:.0%}{interval} {where}")
    text = f"Of the variance left after removing the fixed effects, {_listed(parts)}."
    units = {name: level["n_units"] for name, level in summary["levels"].items()}
    if few := [f"{name} ({count})" for name, count in units.items() if count < _FEW_UNITS]:
        text += f" The shares are imprecise for a level with few units: {_listed(few)}."
    return text


def _counts(summary: Mapping[str, Any]) -> str:
    parts = [
        f"{len(level['components'])} at the {name} level ({level['explained']:.0%} of its variance)"
        if level["components"]
        else f"none at the {name} level"
        for name, level in summary["levels"].items()
    ]
    return f"Components kept: {_listed(parts)}."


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


def _spans(model: LVPCA, summary: Mapping[str, Any]) -> str:
    groups = []
    for name, level in model.levels_.items():
        listed = summary["levels"][name]
        units = listed["n_units"]
        if level is model.replicate_ and model.replicates_:
            units *= len(model.rho_) / np.sum(model.rho_**2)  # The effective number of them.
        halved = any(one.get("agreement") is not None for one in listed["components"])
        tied = listed["ties"] if halved else close_eigenvalues(level.eigenvalues, units)
        groups += [(name, numbers) for numbers in tied]
    if not groups:
        return ""
    text = (
        f"Of {_named(groups)}, only the span is determined: their eigenvalues are too close to be "
        "told apart, so other data could mix or reorder them."
    )
    first = [summary["levels"][name]["components"][numbers[0] - 1] for name, numbers in groups]
    if any(one.get("span_agreement") is None for one in first):
        return text
    cosines = [f"{one['span_agreement']:.2f}" for one in first]
    return f"{text} On the span, two halves have a cosine of {_listed(cosines)}."


def close_eigenvalues(eigenvalues: Array, n_units: float) -> list[list[int]]:
    """Runs of components, counted from 1, in which neighbours do not differ at the 5% level.

    The test is the likelihood ratio for two equal eigenvalues of a Gaussian covariance.
    """
    order = np.argsort(-eigenvalues, kind="stable")
    a, b = eigenvalues[order][:-1], eigenvalues[order][1:]
    differ = (n_units - 1) * np.log((a + b) ** 2 / (4 * a * b)) > chi2.ppf(0.95, 2)
    runs = np.split(order + 1, np.flatnonzero(differ) + 1)
    return [sorted(run.tolist()) for run in runs if len(run) > 1]


def _zeros(summary: Mapping[str, Any]) -> str:
    components = [one for level in summary["levels"].values() for one in level["components"]]
    text = (
        "A zero loading does not mean that a variate is unrelated to the score. It means that the "
        "score does not use those points, which can still be correlated with it."
    )
    if not any(one["share_of_zeros"] for one in components):
        return f"No component of this fit has zeros. {text}"
    judged = [one for one in components if one.get("share_of_stable_zeros") is not None]
    if not (zeros := sum(one["share_of_zeros"] for one in judged)):
        return f"{text} Which points are zero often changes from one sample to the next."
    stable = sum(one["share_of_stable_zeros"] for one in judged) / zeros
    return (
        f"{stable:.0%} of the zeros are stable, that is, zero in at least {STABLE:.0%} of the "
        f"refits.{' Do not report an unstable zero as a finding.' * (stable < 1)} At a zero, too, "
        f"the band is a pointwise confidence interval for the loading. {text}"
    )


def _certificates(summary: Mapping[str, Any]) -> str:
    done = "reached the tolerance for every component"
    if not summary["all_certified"]:
        done = "did not reach the tolerance for some components"
    bins = summary["resolution"]["description"] if summary["resolution"]["reduced"] else ""
    return f"The solver {done}. {summary['certificates_cover']} {bins}".strip()


def _named(groups: Iterable[tuple[str, Sequence[int]]]) -> str:
    """Such as "subject components 1 and 2, and replicate component 1"."""
    names = [
        f"{level} component{'s' * (len(numbers) > 1)} {_listed([str(r) for r in numbers])}"
        for level, numbers in groups
        if numbers
    ]
    return "; ".join(names) if len(names) > 2 else ", and ".join(names)


def _listed(parts: Sequence[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if parts[1:] else parts)
