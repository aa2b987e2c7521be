"""A pickle names the module of each class and function in it. This keeps the old names valid."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Where the contents of each former module are now.
MOVED = {
    "_model": ("_model.estimator",),
    "_level": ("_model.level",),
    "_recipes": ("_model.recipes",),
    "_covariances": ("_model.moments",),
    "_model.covariances": ("_model.moments",),
    "_association._associate": ("_inference.association.outcomes",),
    "_association._corrections": ("_inference.association.corrections",),
    "_settings": ("_base.settings",),
    "_notices": ("_base.notices",),
    "_curves": ("_data.curves",),
    "_simulation": ("_data.simulation",),
    **dict.fromkeys(
        (
            *("_bridging", "_centring", "_correlation", "_explained", "_folds", "_geometry"),
            *("_grid", "_moments", "_noise", "_scores", "_sparse_moments", "_tuning.paper"),
            *("_tuning.recommended", "_tuning.task"),
        ),
        ("steps",),
    ),
    "_components.recommended": ("_components.recommended.rule",),
    **{
        f"_components.{name}": (f"_components.recommended.{name}",)
        for name in ("localization", "refit", "supports")
    },
    "_tuning": (),
    "_association": (),
}
# These names are folders now, and their `__init__` calls `forward`.
_FOLDERS = ("_model", "_scores", "_components.recommended")
# The present name of each class that had another.
_RENAMED = {("_components.refit", "Refit"): "SupportFit"}


def forward(old: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that looks where the contents of `old` are now."""

    def find(name: str) -> Any:
        name = _RENAMED.get((old, name), name)
        # A folder is also asked for its submodules, before they are loaded.
        submodule = old in _FOLDERS and find_spec(f"{__package__}.{old}.{name}")
        for target in () if name.startswith("__") or submodule else MOVED[old]:
            if hasattr(module := import_module(f"{__package__}.{target}"), name):
                return getattr(module, name)
        raise AttributeError(f"module '{__package__}.{old}' has no attribute {name!r}")

    return find


def install() -> None:
    """Register an empty module for each old name. Nothing is imported until a pickle needs it."""
    for old in MOVED.keys() - _FOLDERS:
        module = ModuleType(f"{__package__}.{old}")
        vars(module)["__getattr__"] = forward(old)
        sys.modules.setdefault(module.__name__, module)
