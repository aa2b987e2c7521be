"""The recommended recipe with one of its ideas taken away at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

from lvpca_ref import LVPCA, Grid
from lvpca_ref._base.arrays import Array
from lvpca_ref._components.paper import _default_grid
from lvpca_ref._components.rivals import Rivals, find_rivals
from lvpca_ref.steps import RECOMMENDED, Choice, Task, choose_and_refit, choose_as_in_paper

from .estimators import fit
from .registry import estimator


def _patched(Y: Array, module: str, **names: Any) -> LVPCA:
    """The library has no switches for these, since no user should turn them off."""
    with patch.multiple(f"lvpca_ref._components.{module}", **names):
        return fit(Y)


def _choosing(Y: Array, choose: Callable[[Task], Choice]) -> LVPCA:
    return fit(Y, recipe=replace(RECOMMENDED, choose=choose))


def _exact_rivals(*arguments: Any) -> Rivals:
    rivals = find_rivals(*arguments)
    return replace(rivals, errors=0 * rivals.errors)


def _shared_gamma(task: Task) -> Choice:
    unpenalized = replace(task, alpha=Grid([0]), lam=Grid([0]))
    first = task.earlier[0] if task.earlier else choose_as_in_paper(unpenalized)
    return choose_and_refit(replace(task, gamma=Grid([first.gamma])))


def _no_refit(task: Task) -> Choice:
    grid = Grid(_default_grid(task))
    return choose_and_refit(replace(task, alpha=grid, lam=grid))


for label, variant in {
    "no γ for each component": partial(_choosing, choose=_shared_gamma),
    "no refit": partial(_choosing, choose=_no_refit),
    "no removal of rivals": partial(_patched, module="refit", EXPOSED=2),
    "no allowance for their error": partial(_patched, module="refit", find_rivals=_exact_rivals),
    "no widening": partial(_patched, module="supports", WIDTHS=(0.0,)),
    "no price on size": partial(_patched, module="recommended", FREEDOM_PRICE=0, COVER_PRICE=0),
    "only the moments and ρ": partial(_choosing, choose=choose_as_in_paper),
}.items():
    estimator(label, "ideas")(variant)
