"""What the terminal and the page say about the fixed effects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._base.checks import first_few
from ..plots._effects import p_text

if TYPE_CHECKING:
    from .._model.estimator import LVPCA


def effects_summary(model: LVPCA) -> dict[str, Any]:
    """Their entries in summary.json."""
    terms, tests = model._fixed.terms, model.effect_tests_
    return {
        "effects": terms.names,
        "reference_labels": {name: labels[0] for name, labels in terms.labels.items()},
        "factor_labels": terms.labels,
        "numeric_covariates": [name for name in terms.columns if name not in terms.labels],
        "effect_tests": dict(zip(tests["term"], tests["p_value"], strict=True)),
    }


def what_was_fitted(summary: Mapping[str, Any]) -> str:
    """How each column of the mean was taken. Empty without a formula."""
    if not summary["effect_tests"]:
        return ""
    parts = [f"{name} is a number, with a slope" for name in summary["numeric_covariates"]]
    for name, (reference, *others) in summary["factor_labels"].items():
        parts.append(f"{name} is a factor, with {first_few(others, 6)} against {reference}")
    return f"In the mean, {'; '.join(parts)}."


def what_was_found(summary: Mapping[str, Any]) -> str:
    """The test of each term. Empty without a formula."""
    if not (tests := summary["effect_tests"]):
        return ""
    found = "; ".join(f"{term}, {p_text(p)}" for term, p in tests.items())
    text = f"Is a term zero at all times and in all variates? {found}."
    if any(":" in term for term in tests):
        text += (
            " A term that is also in an interaction is tested where the other factors have their "
            "reference, and the numbers are 0."
        )
    return text
