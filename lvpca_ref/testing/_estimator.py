"""Call a user's covariance estimator, with any of the accepted signatures and return types."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array
from ._design import AnyDesign, Design
from ._judge import as_array
from ._report import Unusable, raised


def estimate_each(fn: Callable[..., Any], design: AnyDesign, data_sets: Array) -> Array:
    """The covariances of shape `(data sets, levels, n, n)`."""
    call, names, estimates = _caller(fn, design), list(design.covariances), []
    for data in data_sets:
        Y, rho = data.copy(), design.rho
        try:
            answer = call(Y, rho)
        except (Exception, SystemExit) as error:
            raise raised(error) from error
        if not (np.array_equal(Y, data, equal_nan=True) and np.array_equal(rho, design.rho)):
            raise Unusable("input", "It changed Y or rho.")
        pairs = zip(names, _by_level(answer, names), strict=True)
        estimates.append([as_array(f"The {g} covariance", K, (design.n,) * 2) for g, K in pairs])
    return np.array(estimates)


def takes_rho(fn: Callable[..., Any], factors: bool) -> bool:
    """Whether `fn` takes the correlation between replicates as an argument."""
    if (parameters := _parameters(fn)) is None:
        return not factors
    if _by_keyword(fn, "rho") or factors:
        return _by_keyword(fn, "rho")
    needed = [p for p in parameters.values() if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    return len(needed) > 1 or any(p.kind == p.VAR_POSITIONAL for p in needed)


def _parameters(fn: Callable[..., Any]) -> Mapping[str, inspect.Parameter] | None:
    try:
        return inspect.signature(fn).parameters
    except (TypeError, ValueError):  # Compiled code may have no signature to read.
        return None


def _by_keyword(fn: Callable[..., Any], name: str) -> bool:
    found, bound = (_parameters(fn) or {}).get(name), getattr(fn, "keywords", {})
    return found is not None and found.kind is not found.POSITIONAL_ONLY and name not in bound


def _caller(fn: Callable[..., Any], design: AnyDesign) -> Callable[[Array, Array], object]:
    """`fn` as a function of `(Y, rho)`."""
    if isinstance(design, Design):
        if _by_keyword(fn, "rho"):
            return lambda Y, rho: fn(Y, rho=rho)
        return fn if takes_rho(fn, False) else lambda Y, rho: fn(Y)

    parameters = _parameters(fn) or {}
    named = _by_keyword(fn, "levels") or any(p.kind == p.VAR_KEYWORD for p in parameters.values())
    needs_rho = _by_keyword(fn, "rho") and parameters["rho"].default is inspect.Parameter.empty

    def call(Y: Array, rho: Array) -> object:
        extra = {"rho": rho} if design.correlation or needs_rho else {}
        if named:
            return fn(design.curves(Y), levels=design.levels, mean=design.mean, **extra)
        return fn(design.curves(Y), design.levels, design.mean, **extra)

    return call


def _by_level(answer: Any, names: list[str]) -> list[object]:
    if all(hasattr(answer, name) for name in names):
        return [getattr(answer, name) for name in names]
    if isinstance(answer, tuple | list) and len(answer) == len(names):
        return list(answer)
    if not isinstance(found := getattr(answer, "levels", answer), Mapping):
        got = type(answer).__name__
        raise Unusable("type", f"It must return a covariance for each of {names}; got {got}.")
    by_factors = {frozenset(str(name).split(":")): K for name, K in found.items()}
    try:
        return [by_factors[frozenset(name.split(":"))] for name in names]
    except KeyError:
        raise Unusable("type", f"It must return the levels {names}; got {list(found)}.") from None
