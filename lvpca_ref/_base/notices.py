"""Warnings about assumptions, and errors about optional dependencies."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_MUTED: ContextVar[bool] = ContextVar("muted", default=False)


class LVPCAWarning(UserWarning):
    """The result rests on an assumption, or is less than what was asked for."""


def notify(message: str) -> None:
    """Warn the user. A fit also keeps these messages in its `notes_`."""
    if _MUTED.get():
        return
    if (notes := _NOTES.get()) is not None:
        notes.append(message)
    warnings.warn(message, LVPCAWarning, stacklevel=3)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Record the messages of `notify` in this thread, even if the warning filters hide them."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Suppress `notify` in this thread, for work on folds and resamples."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which comes with the '{extra}' extra. "
            f'In a clone of lvpca-ref, run: pip install ".[{extra}]"'
        ) from error
