"""The key under which a run is stored: a hash of the source text and the values behind it."""

import dis
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from pickle import PicklingError
from site import getsitepackages, getusersitepackages
from types import CodeType, FunctionType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

from . import _fingerprint as fingerprint

_INSTALLED = (sysconfig.get_path("stdlib"), getusersitepackages(), *getsitepackages())
_READS_A_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")


class RunKey(NumpyHasher):
    """`joblib.hash`, except that the user's own code counts by its source and not by its name.

    `key` is None if some source is unknown, or some value cannot be pickled. `imported` has the
    source of each of the user's functions that a worker would import for itself.
    """

    def __init__(self, *things: Any) -> None:
        super().__init__()
        self.seen: dict[Any, int] = {}
        self.imported: dict[FunctionType, str] = {}
        try:
            self.key: str | None = fingerprint.digest([fingerprint.LOADED, self.hash(things)])
        except (OSError, SyntaxError, ImportError, PicklingError, TypeError, ValueError):
            self.key = None

    def save(self, obj: Any) -> None:
        if isinstance(obj, FunctionType | type | ModuleType):
            new, number = obj not in self.seen, self.seen.setdefault(obj, len(self.seen))
            obj = self._contents(obj) if new else ("seen", number)
        elif isinstance(obj, property):
            obj = (obj.fget, obj.fset)
        elif isinstance(obj, staticmethod | classmethod) or hasattr(type(obj), "cache_info"):
            obj = (obj.__wrapped__,)
        elif type(obj) is dict:  # joblib would sort it, but the order can change a result.
            obj = list(obj.items())
        super().save(obj)

    def _contents(self, obj: Any) -> Any:
        name = obj.__name__ if isinstance(obj, ModuleType) else obj.__module__
        file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        closure = [cell.cell_contents for cell in getattr(obj, "__closure__", None) or ()]
        folders = (*fingerprint.PACKAGES, *_INSTALLED)
        if name in sys.builtin_module_names or any(file.is_relative_to(str(x)) for x in folders):
            release = getattr(sys.modules.get(name.partition(".")[0]), "__version__", "")
            return name, getattr(obj, "__qualname__", ""), str(release), closure
        if not isinstance(obj, FunctionType):
            members = {key: x for key, x in vars(obj).items() if _is_written(key, x)}
            declared = vars(obj).get("__dataclass_fields__", {})
            factories = {key: field.default_factory for key, field in declared.items()}
            return getattr(obj, "__bases__", ()), members, factories
        text, by_name = source(obj), obj is getattr(sys.modules.get(name), obj.__name__, None)
        if by_name and name != "__main__":
            self.imported[obj] = text
        steps = [step for code in _nested(obj.__code__) for step in dis.get_instructions(code)]
        used = [obj.__globals__.get(x.argval) for x in steps if x.opname in _READS_A_GLOBAL]
        used += [import_module(x.argval) for x in steps if x.opname == "IMPORT_NAME"]
        return text, used, closure, obj.__defaults__, obj.__kwdefaults__, vars(obj)


def source(function: FunctionType) -> str:
    """The function's text. Raises OSError if it is unknown, or was edited after the import."""
    code = function.__code__
    whole = "".join(inspect.findsource(code)[0])
    on_disk = Path(code.co_filename).exists()  # A notebook's cell is not, and cannot change.
    if on_disk and code not in _compiled(whole):
        raise OSError(f"{code.co_filename} has changed since it was imported. Restart Python.")
    if code.co_name == "<lambda>":  # Only its position tells it from another on the same line.
        return f"{whole} {list(code.co_positions())}"
    return inspect.getsource(code)


@cache
def _compiled(text: str) -> list[CodeType]:
    return list(_nested(compile(text, "", "exec", dont_inherit=True)))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_written(name: str, member: Any) -> bool:
    """False for what Python and dataclasses add to a class or a module."""
    if name.endswith("__") and isinstance(member, FunctionType):
        return not inspect.unwrap(member).__code__.co_filename.startswith("<string>")
    return not name.endswith("__") and name != "_abc_impl"
