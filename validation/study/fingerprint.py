"""Digests of the source text and the values behind a result, blind to comments and layout."""

import ast
import hashlib
import inspect
import sys
import sysconfig
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from site import getsitepackages, getusersitepackages
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib

import lvpca_ref
import lvpca_solvers

PACKAGES = (Path(lvpca_ref.__file__).parent, Path(lvpca_solvers.__file__).parent)
# No fit runs through these. Naming what is left out makes a new module count by default.
NOT_NUMERICAL = frozenset(
    {"io", "plots", "eeg", "testing", "_cli", "_report", "_inference", "_verify", "__main__"}
)
_INSTALLED = (*PACKAGES, sysconfig.get_path("stdlib"), getusersitepackages(), *getsitepackages())
_NO_SOURCE = "no source"


def digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]


def library_digest(packages: Iterable[Path] = PACKAGES) -> str:
    """Of the numerical source as it is on disk now, and of the versions that it runs on."""
    texts = [version("numpy"), version("scipy")]
    for package in packages:
        for path in sorted(package.rglob("*.py")):
            name = path.relative_to(package).with_suffix("")
            if name.parts[0] not in NOT_NUMERICAL:
                texts += [name.as_posix(), _bare_source(path.read_text(encoding="utf-8"))]
    return digest(texts)


@cache
def _bare_source(source: str) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        holders = (ast.Module, ast.ClassDef, ast.FunctionDef)
        if isinstance(node, holders) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree)


# What this process has imported. The files may change under a running kernel; its code does not.
LOADED = library_digest()


def full_digest(*things: Any) -> str | None:
    """Of the library, and of functions with their arguments, helpers and constants.

    None if some function's source is unknown, so that a change in it would go unnoticed.
    """
    texts = [x if isinstance(x, str) else _source(x)[0] for x in _describe(things, ())]
    return None if _NO_SOURCE in texts else digest([LOADED, *texts])


def imported_functions(*things: Any) -> tuple[FunctionType, ...]:
    """The functions behind `things` that a worker imports for itself. Others are sent to it."""
    found = dict.fromkeys(x for x in _describe(things, ()) if not isinstance(x, str))
    named = (f for f in found if getattr(sys.modules.get(f.__module__), f.__name__, None) is f)
    return tuple(f for f in named if f.__module__ != "__main__")


def source_digest(functions: Iterable[FunctionType]) -> str:
    """Of the library and of these functions' own text, which must be the same in every worker."""
    return digest([LOADED, *(_source(function)[0] for function in functions)])


def _describe(thing: Any, outer: tuple[int, ...]) -> Iterator[str | FunctionType]:
    if id(thing) in outer:
        yield "itself"
        return
    if isinstance(thing, FunctionType) and not _is_installed(thing.__module__):
        yield thing
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        parts = [_source(thing)[1], closure, thing.__defaults__, thing.__kwdefaults__]
    elif (found := _parts(thing)) is None:
        yield joblib.hash(thing)
        return
    else:
        parts = found
    for part in parts:
        yield from _describe(part, (*outer, id(thing)))
    yield "end"


def _parts(thing: Any) -> list[Any] | None:
    """What an object's behaviour depends on, or None for a plain value."""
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
    if isinstance(thing, ModuleType | FunctionType | type):
        module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
        if _is_installed(module):
            release = getattr(sys.modules.get(module.partition(".")[0]), "__version__", "")
            held = [cell.cell_contents for cell in getattr(thing, "__closure__", None) or ()]
            plain = [x for x in held if isinstance(x, FunctionType | tuple | str | int | float)]
            arrays = [x for x in held if hasattr(x, "dtype")]
            return [module, getattr(thing, "__qualname__", ""), str(release), plain, arrays]
        own = [item for item in vars(thing).items() if _is_written(*item)]
        return [getattr(thing, "__bases__", ()), own]
    if hasattr(thing, "__wrapped__"):  # A cached function, a class method or a static one.
        return [thing.__wrapped__]
    home = type(thing).__module__
    if hasattr(thing, "__dict__") and (home.startswith("lvpca_") or not _is_installed(home)):
        return [type(thing), vars(thing)]
    return None


def _source(function: FunctionType) -> tuple[str, list[Any]]:
    """A function's text, and the globals and the modules that the text names."""
    code = function.__code__
    try:
        whole = "".join(inspect.findsource(code)[0])
        if Path(code.co_filename).exists() and code not in _compiled(whole):
            return _NO_SOURCE, []  # The file was edited after it was imported.
        if code.co_name == "<lambda>":  # Its line may hold others, and need not be a statement.
            source, place = whole, list(code.co_positions())
        else:
            source, place = textwrap.dedent(inspect.getsource(code)), []
        nodes = [] if place else list(ast.walk(ast.parse(source)))
    except (OSError, SyntaxError):
        return _NO_SOURCE, []
    names = {name for inner in _nested(code) for name in inner.co_names}
    used: list[Any] = [
        (x, function.__globals__[x]) for x in sorted(names & {*function.__globals__})
    ]
    for node in nodes:
        if isinstance(node, ast.Import):
            used += [import_module(alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            used.append(import_module(name, function.__globals__.get("__package__")))
    return f"{_bare_source(source)} {place}", used


@cache
def _compiled(source: str) -> list[CodeType]:
    return list(_nested(compile(source, "", "exec", dont_inherit=True)))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@cache
def _is_installed(module: str) -> bool:
    """Whether a name and a version say all there is to say of the module's contents."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if module == "__main__" or file is None:
        return module in sys.builtin_module_names
    return any(Path(file).is_relative_to(str(folder)) for folder in _INSTALLED)


def _is_written(name: str, member: Any) -> bool:
    """Leave out what Python and dataclasses add to a class or a module."""
    if name.endswith("__") and isinstance(member, FunctionType):
        return not inspect.unwrap(member).__code__.co_filename.startswith("<string>")
    return not name.endswith("__") and name != "_abc_impl"
