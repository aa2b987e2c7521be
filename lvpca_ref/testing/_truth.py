"""What both kinds of design share: random covariances, argument checks and formulas."""

import re
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._base.arrays import Array


def random_covariance(n: int, seed: int, stream: int) -> Array:
    X = np.random.default_rng([seed, stream]).standard_normal((n + 1, n))
    return X.T @ X / len(X)


def check_fields(design: Any, **least: int) -> None:
    """Check the correlation, the noise, and the counts that `least` gives a minimum for."""
    for name, low in least.items():
        if not isinstance(count := getattr(design, name), Integral) or int(count) < low:
            raise ValueError(f"{name} must be a whole number, {low} or more; got {count!r}.")
    if not isinstance(design.correlation, Real) or not -1 < float(design.correlation) < 1:
        raise ValueError(f"correlation must lie between -1 and 1; got {design.correlation!r}.")
    if (
        not isinstance(design.noise_variance, Real)
        or not 0 <= float(design.noise_variance) < np.inf
    ):
        raise ValueError(f"noise_variance must be 0 or more; got {design.noise_variance!r}.")


def formula_names(formula: str) -> list[str]:
    return list(dict.fromkeys(name for term in formula_terms(formula) for name in term))


def formula_terms(formula: str) -> list[list[str]]:
    """The terms of a formula without parentheses, each as a list of columns."""
    if not (isinstance(formula, str) and re.fullmatch(r"(\s*\w+\s*([+*/:]\s*\w+\s*)*)?", formula)):
        raise ValueError(f"A formula here is names joined by +, /, * or :. Got {formula!r}.")
    found: dict[frozenset[str], list[str]] = {}
    for summand in filter(None, re.sub(r"\s", "", formula).split("+")):
        terms: list[list[str]] = []
        for sign, text in re.findall(r"([*/]?)([\w:]+)", summand):
            new = text.split(":")
            terms += [sum(terms, []) + new] if sign == "/" else [old + new for old in [[], *terms]]
        for term in terms:
            found.setdefault(frozenset(term), list(dict.fromkeys(term)))
    return list(found.values())


def without_slopes(levels: str) -> tuple[str, dict[str, bool]]:
    """Read `(1 | a)`, `(1 + x | a)` and `(1 + x || a)`.

    Gives a plain formula, and for each term with a slope whether it correlates with the intercept.
    """
    slopes: dict[str, bool] = {}

    def plain(found: re.Match[str]) -> str:
        if "x" in found[1]:
            slopes.update({":".join(term): found[2] == "|" for term in formula_terms(found[3])})
        return found[3]

    pattern = r"\(\s*(1|(?:1\s*\+\s*)?x)\s*(\|\|?)([^()|]*)\)"
    return re.sub(pattern, plain, levels) if isinstance(levels, str) else levels, slopes
