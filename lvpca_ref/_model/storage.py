"""The model file: one `.npz` of plain arrays, and a JSON header that says what they make up."""

from __future__ import annotations

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._base.files import atomic_file
from .fit import VERSION, Fit
from .records import Reader, Writer, decode, encode
from .settings import Settings
from .upgrade import upgraded

FORMAT = "lvpca-ref model"
# `save` does not compress, so a file that grows by more when unpacked did not come from it.
MAX_GROWTH = 2**29
# Beyond that, packed matrices may be this many times the file. A component adds at most 8.
_MAX_PACKING_RATIO = 1000


def save_model(fit: Fit, arguments: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """`arguments` are those that the estimator has now, which may differ from the fit's."""
    arrays, state = Writer(fit.resolution_), dict(vars(fit))
    settings = vars(state.pop("_settings"))
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "params": encode(arguments, "params", arrays),
        "params_of_fit": encode(settings, "params_of_fit", arrays),
        "state": encode(state, "state", arrays),
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)

    path = Path(path)
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"Cannot save to {path}: give a file name in a folder that exists.")
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def load_model(
    path: str | os.PathLike[str], defaults: dict[str, Any]
) -> tuple[dict[str, Any], Fit]:
    """The arguments and the fit. An argument that is newer than the file gets its default."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
            size = os.fstat(file.fileno()).st_size
            if unpacked > size + MAX_GROWTH:
                raise _Refused(f"it would grow by more than {MAX_GROWTH >> 20} MiB when unpacked")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                return _build(Reader(arrays, MAX_GROWTH + _MAX_PACKING_RATIO * size), defaults)
        except _Refused as reason:
            raise ValueError(f"{path} cannot be loaded: {reason}.") from None
        except Exception as error:  # A damaged archive can fail in any of the layers below.
            raise ValueError(
                f"{path} is damaged, or is not a model that LVPCA.save wrote "
                f"({type(error).__name__}: {error}). Restore the file, or fit again."
            ) from error


class _Refused(Exception):
    pass


def _build(arrays: Reader, defaults: dict[str, Any]) -> tuple[dict[str, Any], Fit]:
    header = json.loads(arrays["header"].tobytes())
    if header["format"] != FORMAT:
        raise ValueError("unknown format")
    if header["version"] > VERSION:
        raise _Refused(
            f"it has the newer format version {header['version']}, and this release reads up to "
            f"{VERSION}. Upgrade lvpca-ref"
        )
    arguments = defaults | decode(header["params"], arrays)
    state = arguments | decode(header["state"], arrays)
    if "params_of_fit" in header:
        state["_settings"] = Settings.of(defaults | decode(header["params_of_fit"], arrays))
    known = {name: arguments[name] for name in defaults}
    return known, Fit.of(upgraded(state, header["version"]))
