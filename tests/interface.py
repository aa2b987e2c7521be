"""List the public interface: every name, member, parameter and command-line flag.

To record a release, run this file with that commit first on the path:

    PYTHONPATH=CLONE:CLONE/solvers python tests/interface.py > tests/golden/interface/COMMIT.tsv
"""

import inspect
import re
import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import NamedTuple

import click

MODULES = [
    "lvpca_solvers",
    "lvpca_ref",
    *(f"lvpca_ref.{name}" for name in ("eeg", "io", "plots", "steps", "study", "testing")),
    "validation.study",
]
PROTOCOLS = ("__bool__", "__call__", "__contains__", "__getitem__", "__iter__", "__len__")
REQUIRED = "required"


class Entry(NamedTuple):
    """An empty field promises nothing."""

    name: str
    kind: str = ""
    position: str = ""
    default: str = ""


def text_of(value):
    """A text that is the same in every process, and wherever the value is defined."""
    if isinstance(value, set | frozenset):
        return repr(sorted(value))
    if isinstance(value, Mapping):
        return repr(dict(value))
    return value.__name__ if inspect.isroutine(value) else repr(value)


def parameters(name, function, skip=0):
    for position, p in enumerate(list(inspect.signature(function).parameters.values())[skip:]):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield Entry(f"{name}({'*' if p.kind == p.VAR_POSITIONAL else '**'})")
        elif not p.name.startswith("_"):
            place = "" if p.kind == p.KEYWORD_ONLY else str(position)
            default = REQUIRED if p.default is p.empty else text_of(p.default)
            yield Entry(f"{name}({p.name})", "parameter", place, default)


def is_ours(cls):
    return cls.__module__.startswith(("lvpca_", "validation"))


def member_names(cls):
    """Also the attributes that only an instance has: annotated, or assigned to `self`."""
    for base in filter(is_ours, cls.__mro__):
        yield from vars(base)
        yield from inspect.get_annotations(base)
        for targets in re.findall(r"^ +(self\.[\w., ]+)(?::.*)? = ", inspect.getsource(base), re.M):
            yield from re.findall(r"self\.(\w+)", targets)


def members(name, cls):
    for member in sorted(set(member_names(cls))):
        if member.startswith("_") and member not in PROTOCOLS:
            continue
        value = getattr(cls, member, None)
        is_function = inspect.isfunction(value) or inspect.ismethod(value)
        if not is_function or member in getattr(cls, "__dataclass_fields__", ()):
            yield Entry(f"{name}.{member}", "attribute")
            continue
        is_static = isinstance(inspect.getattr_static(cls, member), staticmethod)
        takes_self = inspect.isfunction(value) and not is_static
        yield Entry(f"{name}.{member}", "method")
        yield from parameters(f"{name}.{member}", value, skip=takes_self)


def described(name, value):
    yield Entry(name)
    if inspect.isclass(value):
        for base in value.__bases__:
            if not is_ours(base) and base is not object:
                yield Entry(f"{name} is a {base.__name__}")
        if inspect.isfunction(value.__init__) and not getattr(value, "_is_protocol", False):
            yield from parameters(name, value)
        yield from members(name, value)
    elif callable(value):
        yield from parameters(name, value)


def returned_objects():
    """The documented results whose classes are not exported."""
    import lvpca_ref

    Y = lvpca_ref.simulate(12, 3, 10, random_state=0).Y
    with warnings.catch_warnings(action="ignore"):
        model = lvpca_ref.LVPCA(1, gamma=0, alpha=0, lam=0).fit(Y)
        if hasattr(lvpca_ref, "bootstrap"):  # The first release had none of them.
            yield "LVPCA.resolution_", model.resolution_
            yield "LVPCA.predict_levels()[]", model.predict_levels(Y)["subject"]
            sure = lvpca_ref.bootstrap(model, Y, 2, verbose=False)
            yield "Bootstrap.levels[]", sure.levels["subject"]


def flags(name, command):
    yield Entry(name)
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    for p in command.params:
        info = p.to_info_dict()
        kind = "switch" if info.get("is_flag") else f"takes {p.nargs}"
        default = REQUIRED if p.required else text_of(info["default"])
        if p in arguments:
            yield Entry(f"{name}({p.name})", kind, str(arguments.index(p)), default)
            continue
        for flag in p.opts + p.secondary_opts:
            yield Entry(f"{name}({flag})", kind, "", default)
            if p.multiple:
                yield Entry(f"{name}({flag}) repeats")
            for choice in info["type"].get("choices", ()):
                yield Entry(f"{name}({flag}) takes {choice}")
    if isinstance(command, click.Group):
        for each in command.list_commands(context := click.Context(command)):
            yield from flags(f"{name} {each}", command.get_command(context, each))


def interface():
    for module_name in MODULES:
        try:
            module = import_module(module_name)
        except ModuleNotFoundError:  # An earlier release lacks some.
            continue
        for name in sorted(getattr(module, "__all__", ())):
            yield from described(f"{module_name}.{name}", getattr(module, name))
    for name, value in returned_objects():
        yield from members(f"lvpca_ref.{name}", type(value))
    yield from flags("lvpca", import_module("lvpca_ref._cli").main)


if __name__ == "__main__":
    for entry in interface():
        print("\t".join(entry).rstrip())
