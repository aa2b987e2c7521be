"""What the paper concludes from its simulation, each tested on our runs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lvpca_ref.study._intervals import Interval, bootstrap, error_ratio, median_interval

from .estimators import METHODS
from .published import PUBLISHED
from .tables import by_component, of

BOTH, ALPHA_ONLY, LAM_ONLY, NEITHER, NO_RHO = list(METHODS)[:5]
WITH_RHO, WITHOUT_RHO = list(METHODS)[:4], list(METHODS)[4:]
TRUE_EIGENVALUES = {"1": 1.0, "2": 0.5, "3": 0.25}

Row = tuple[str, str, str, str]


def claims(runs: pd.DataFrame) -> pd.DataFrame:
    rows = [*_errors(runs), *_eigenvalues(runs), *_supports(runs)]
    return pd.DataFrame(rows, columns=["claim", "published", "ours", "verdict"])


def verdict(found: list[Interval], low: float = -np.inf, high: float = np.inf) -> str:
    """Whether all these figures lie between `low` and `high`, as far as their intervals tell."""
    if all(low < each.low and each.high < high for each in found):
        return "holds"
    if any(each.high <= low or each.low >= high for each in found):
        return "**fails**"
    return "undecided"


def _ratio(runs: pd.DataFrame, top: str, bottom: str, component: str) -> tuple[str, Interval]:
    errors = [of(runs, label)[[f"error_{component}"]].to_numpy() for label in (top, bottom)]
    published = PUBLISHED["error"][component]
    return f"{published[top] / published[bottom]:.2f}", bootstrap(error_ratio, *errors)


def _errors(runs: pd.DataFrame) -> Iterator[Row]:
    for other, words in ((ALPHA_ONLY, "α alone"), (LAM_ONLY, "λ alone"), (NEITHER, "neither")):
        for component in ("z1", "z2", "z3"):
            theirs, ours = _ratio(runs, BOTH, other, component)
            claim = f"Both penalties beat {words} on {component} (error ratio below 1)"
            yield claim, theirs, f"{ours:.2f}", verdict([ours], high=1)
    theirs, ours = _ratio(runs, NO_RHO, BOTH, "z3")
    claim = "Ignoring ρ raises the error of z3 (error ratio above 2)"
    yield claim, theirs, f"{ours:.2f}", verdict([ours], low=2)


def _eigenvalues(runs: pd.DataFrame) -> Iterator[Row]:
    def biases(labels: list[str], components: list[str], relative: bool = False) -> list[Interval]:
        return [
            median_interval(
                of(runs, label)[f"bias_{name}"].to_numpy()
                / (TRUE_EIGENVALUES[name[1]] if relative else 1)
            )
            for label in labels
            for name in components
        ]

    def span(found: list[Interval]) -> str:
        values = [each.value for each in found]
        return f"{min(values):.3f} to {max(values):.3f}"

    replicate = ["w1", "w2", "w3"]
    every = ["z1", "z2", "z3", *replicate]
    yield (
        "With ρ, eigenvalues have little bias (all within 10%)",
        "-0.006 to 0.022",
        span(biases(WITH_RHO, every)),
        verdict(biases(WITH_RHO, every, relative=True), -0.1, 0.1),
    )
    found = biases(WITHOUT_RHO, ["z3"])
    claim = "Without ρ, the eigenvalue of z3 is too large"
    yield claim, "0.082 to 0.088", span(found), verdict(found, low=0)
    found = biases(WITHOUT_RHO, replicate)
    claim = "Without ρ, the replicate eigenvalues are too small"
    yield claim, "-0.290 to -0.072", span(found), verdict(found, high=0)


def _supports(runs: pd.DataFrame) -> Iterator[Row]:
    def lead(proposed: np.ndarray, *others: np.ndarray) -> float:
        means = [np.median(values, axis=0).mean() for values in (proposed, *others)]
        return float(means[0] - max(means[1:]))

    published = PUBLISHED["specificity"]
    ours = bootstrap(lead, *(by_component(of(runs, label), "specificity") for label in METHODS))
    yield (
        "The proposed method has the highest specificity (lead in the mean of the six)",
        f"{lead(*published.to_numpy()[:, None]):.3f}",
        f"{ours:.3f}",
        verdict([ours], low=0),
    )
    for label, words, component in ((ALPHA_ONLY, "α", "w3"), (LAM_ONLY, "λ", "z3")):
        ours = median_interval(of(runs, label)[f"specificity_{component}"].to_numpy())
        claim = f"{words} alone does not localize {component} (specificity below 0.5)"
        theirs = f"{published.loc[label, component]:.2f}"
        yield claim, theirs, f"{ours:.2f}", verdict([ours], high=0.5)
