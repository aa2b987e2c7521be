"""Digests of the code behind a result, blind to comments, docstrings and layout.

The two packages are digested by their source. Estimators and settings may come from a notebook and
have none, so they are digested by their bytecode and by everything that it refers to.
"""

import ast
import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from site import getsitepackages, getusersitepackages
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np

import lvpca_ref
import lvpca_solvers

PACKAGES = (Path(lvpca_ref.__file__).parent, Path(lvpca_solvers.__file__).parent)
# No fit runs through these. Naming what is left out makes a new module count by default.
NOT_NUMERICAL = frozenset(
    {"io", "plots", "eeg", "testing", "_cli", "_report", "_inference", "__main__"}
)
_INSTALLED = (*PACKAGES, sysconfig.get_path("stdlib"), getusersitepackages(), *getsitepackages())


def digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]


def library_digest(packages: Iterable[Path] = PACKAGES) -> str:
    """Of the numerical source as it is on disk now, and of the versions that it runs on."""
    texts = [version("numpy"), version("scipy")]
    for package in packages:
        for path in sorted(package.rglob("*.py")):
            name = path.relative_to(package).with_suffix("")
            if name.parts[0] not in NOT_NUMERICAL:
                texts += [name.as_posix(), _bare_source(path.read_bytes())]
    return digest(texts)


@cache
def _bare_source(source: bytes) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        holders = (ast.Module, ast.ClassDef, ast.FunctionDef)
        if isinstance(node, holders) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree)


# What this process has imported. The files may change under a running kernel; its code does not.
LOADED = library_digest()


class Code(str):
    """A part of a description that is code, as opposed to a value."""


def full_digest(*things: Any) -> str:
    """Of functions with their constants, defaults, helpers and data."""
    return digest([LOADED, *_describe(things, [])])


def code_digest(*things: Any) -> str:
    """Of the code alone, which must be the same in every worker whatever state it has built up."""
    pieces = {piece for piece in _describe(things, []) if isinstance(piece, Code)}
    return digest([LOADED, *sorted(pieces)])


def _describe(thing: Any, path: list[Any]) -> Iterator[str]:
    if any(thing is outer for outer in path):
        yield "itself"
    elif isinstance(thing, str | bytes | int | float | complex | None):
        yield repr(thing)
    elif isinstance(thing, CodeType):
        yield Code(_instructions(thing))
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif isinstance(thing, set | frozenset):
        yield from sorted(digest(_describe(member, path)) for member in thing)
    else:
        for part in _parts(thing):
            yield from _describe(part, [*path, thing])
        yield "end"


def _parts(thing: Any) -> list[Any]:
    """What an object's behaviour depends on."""
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, ModuleType):
        return _module_parts(thing)
    if isinstance(thing, FunctionType):
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        if _is_installed(thing.__module__):
            return [_name(thing), [held for held in closure if _is_plain(held)]]
        defaults = [thing.__defaults__, thing.__kwdefaults__]
        return [thing.__code__, defaults, closure, _referred_to(thing)]
    if isinstance(thing, type):
        if _is_installed(thing.__module__):
            return [_name(thing)]
        own = {name: part for name, part in vars(thing).items() if _is_behaviour(name)}
        return [thing.__bases__, sorted(own.items())]
    if hasattr(thing, "__wrapped__"):  # A cached function, a class method or a static one.
        return [thing.__wrapped__]
    kind = type(thing)
    if hasattr(thing, "__dict__") and (_is_ours(kind) or not _is_installed(kind.__module__)):
        return [kind, sorted(vars(thing).items())]
    try:
        return [joblib.hash(thing)]
    except Exception as error:
        raise ValueError(
            f"An estimator or setting refers to a {kind.__name__}, which cannot be pickled, so a "
            "change in it would go unnoticed. Create it inside the function."
        ) from error


def _instructions(code: CodeType) -> str:
    """The bytecode without what depends on line breaks or on a docstring."""
    steps = [s for s in dis.get_instructions(code) if s.opname not in ("NOP", "EXTENDED_ARG")]
    lines = [f"{code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]}"]
    for step in steps:
        argument = step.argval
        if step.opcode in dis.hasjrel or step.opcode in dis.hasjabs:
            argument = sum(other.offset < step.argval for other in steps)
        elif step.opcode in dis.hasconst and step.arg is not None:
            argument = digest(_describe(code.co_consts[step.arg], []))
        lines.append(f"{step.opname} {argument}")
    return "\n".join(lines)


def _referred_to(function: FunctionType) -> list[tuple[str, Any]]:
    """The globals that a function reads, and the modules that it imports as it runs."""
    found, codes = {}, [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                found[step.argval] = function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME":
                level, names = steps[index - 2].argval, steps[index - 1].argval
                module = __import__(step.argval, function.__globals__, None, names or ["_"], level)
                found[f"import {module.__name__}"] = module
    return sorted(found.items(), key=lambda item: item[0])


def _module_parts(module: ModuleType) -> list[Any]:
    if _is_installed(module.__name__):
        return [module.__name__, _version(module.__name__)]
    return sorted(item for item in vars(module).items() if not item[0].startswith("__"))


def _is_installed(module: str | None) -> bool:
    """Whether a name and a version say all there is to say of the module's contents."""
    if module in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    if module == "__main__" or file is None:
        return False
    return any(Path(file).is_relative_to(str(folder)) for folder in _INSTALLED)


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "lvpca_ref"


def _is_plain(held: Any) -> bool:
    return isinstance(held, FunctionType | np.ndarray | tuple | str | int | float)


def _is_behaviour(name: str) -> bool:
    """Leave out what Python and dataclasses add to a class for their own bookkeeping."""
    return name in ("__init__", "__post_init__", "__call__") or not (
        name.endswith("__") or name == "_abc_impl"
    )


def _name(thing: FunctionType | type) -> str:
    return f"{thing.__module__}.{thing.__qualname__} {_version(thing.__module__)}"


def _version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))
