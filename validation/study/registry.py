"""Which estimators and settings each study has. A decorator adds a function to studies."""

from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

from lvpca_ref.study._harness import Estimator, Setting

F = TypeVar("F", bound=Callable)

# By the name of the study, then by label, in the order of the tables.
ESTIMATORS: dict[str, dict[str, Estimator]] = defaultdict(dict)
SETTINGS: dict[str, dict[str, Setting]] = defaultdict(dict)


def estimator(label: str, *studies: str) -> Callable[[F], F]:
    """Register a function from curves to a fitted `LVPCA` or an `Estimate` in these studies."""
    return _decorator(ESTIMATORS, label, studies)


def setting(label: str, *studies: str) -> Callable[[F], F]:
    """Register a function from a seed to a `Simulation` or a `Split` in these studies."""
    return _decorator(SETTINGS, label, studies)


def _decorator(registry: dict, label: str, studies: tuple[str, ...]) -> Callable[[F], F]:
    def register(function: F) -> F:
        for study in studies:
            if label in registry[study]:
                raise ValueError(
                    f"The study {study!r} already has {label!r}. Choose another label."
                )
            registry[study][label] = function
        return function

    return register
