"""The model file: one `.npz` of plain arrays, and a JSON header that says what they make up."""

from __future__ import annotations

import json
import os
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .. import __version__
from .._base.files import atomic_file
from .records import Reader, Writer, decode, encode
from .upgrade import from_version_1

if TYPE_CHECKING:
    from .estimator import LVPCA

FORMAT, VERSION = "lvpca-ref model", 2
# `save` does not compress, so a file that grows by more when unpacked did not come from it.
MAX_GROWTH = 2**29
# Beyond that, packed matrices may be this many times the file. A component adds at most 8.
_MAX_PACKING_RATIO = 1000

_STATE = (
    *("subject_", "replicate_", "mean_", "replicate_effects_", "rho_", "c_", "correlation_"),
    *("noise_variance_", "subjects_", "replicates_", "variates_", "times_", "weights_"),
    *("observed_", "missing_", "notes_", "roles_", "time_unit_", "value_unit_"),
    *("noise_variances_", "variance_shares_", "_between", "_fixed", "_predictor", "_known"),
    *("_truncation", "resolution_"),
)
# Each takes the attributes of its version to those of the next.
_MIGRATIONS = {1: from_version_1}

Model = TypeVar("Model", bound="LVPCA")


def save_model(model: LVPCA, path: str | os.PathLike[str]) -> None:
    arrays = Writer(model.resolution_)
    state = {name: getattr(model, name) for name in _STATE}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "params": encode(model.get_params(deep=False), "params", arrays),
        "state": encode(state, "state", arrays),
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)

    path = Path(path)
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"Cannot save to {path}: give a file name in a folder that exists.")
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def load_model(cls: type[Model], path: str | os.PathLike[str]) -> Model:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
            size = os.fstat(file.fileno()).st_size
            if unpacked > size + MAX_GROWTH:
                raise _Refused(f"it would grow by more than {MAX_GROWTH >> 20} MiB when unpacked")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                return _build(cls, Reader(arrays, MAX_GROWTH + _MAX_PACKING_RATIO * size))
        except _Refused as reason:
            raise ValueError(f"{path} cannot be loaded: {reason}.") from None
        except Exception as error:  # A damaged archive can fail in any of the layers below.
            raise ValueError(
                f"{path} is damaged, or is not a model that LVPCA.save wrote "
                f"({type(error).__name__}: {error}). Restore the file, or fit again."
            ) from error


class _Refused(Exception):
    pass


def _build(cls: type[Model], arrays: Reader) -> Model:
    header = json.loads(arrays["header"].tobytes())
    if header["format"] != FORMAT:
        raise ValueError("unknown format")
    if header["version"] > VERSION:
        raise _Refused(
            f"it has the newer format version {header['version']}, and this release reads up to "
            f"{VERSION}. Upgrade lvpca-ref"
        )
    model = cls(**decode(header["params"], arrays))
    state = decode(header["state"], arrays)
    for version in range(header["version"], VERSION):
        state = _MIGRATIONS[version](state)
    model.__dict__.update({name: state[name] for name in _STATE})
    return model
