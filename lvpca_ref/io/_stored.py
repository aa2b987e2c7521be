"""Arrays from NumPy's files, and the way from any stored array to curves."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .._base.labels import label_text
from ._limits import FileError, check_bytes, check_values, decoding, open_zip
from ._names import listed

if TYPE_CHECKING:
    from .._data.curves import Curves

LABELS = ("subjects", "replicates", "variates", "times")


@dataclass(frozen=True)
class StoredArray:
    """An array as a file holds it, with any of the `LABELS` that were stored beside it."""

    path: Path
    values: Any
    labels: Mapping[str, Any] = field(default_factory=dict)

    def numbers(self) -> Array:
        if self.values.dtype.kind not in "fiub":
            raise FileError(
                f"{self.path}: the array holds {self.values.dtype}, not real numbers. "
                "Save it as floating point, with NaN for missing values."
            )
        check_values(self.path, self.values.size, "the array")
        with np.errstate(invalid="ignore"):  # R's NA is a NaN that signals when it is touched.
            values = np.ma.filled(self.values.astype(float), np.nan)
            return np.ascontiguousarray(np.where(np.isnan(values), np.nan, values))

    def to_curves(self, shape: Sequence[int] | None) -> "Curves":
        from .._data.curves import Curves

        values = self.numbers().reshape(self._four_axes(shape))
        try:
            labels: dict[str, Any] = {
                role: [label_text(np.asarray(one).item()).strip() for one in np.ravel(stored)]
                for role, stored in self.labels.items()
                if role != "times"
            }
            if "times" in self.labels:
                times = np.squeeze(np.asarray(self.labels["times"], dtype=float))
                labels["times"] = list(times) if times.ndim == 2 else [times] * values.shape[2]
            return Curves(values, **labels)
        except (ValueError, TypeError) as error:
            raise FileError(f"{self.path}: {error}") from error

    def _four_axes(self, shape: Sequence[int] | None) -> tuple[int, ...]:
        found = self.values.shape
        size = " x ".join(map(str, found)) or "1"
        if shape is None:
            if len(found) == 4:
                return found
            raise FileError(
                f"{self.path}: these are {size} numbers with nothing to say which belong together. "
                "Give the numbers of subjects, replicates, variates and points, as in --shape "
                "100,5,3,50, for a row per replicate with the variates end to end."
            )
        N, J, M, P = shape
        # Only axes that are merged in this order, or that have length 1, are beyond doubt.
        fitting = [(N, J, M, P), (N, J, M * P), (N * J, M, P), (N * J, M * P)]
        if found not in fitting:
            raise FileError(
                f"{self.path}: the shape {N},{J},{M},{P} needs {N * J:,} rows (subjects x "
                f"replicates) of {M * P:,} numbers (variates x points), but the file has {size}. "
                "Correct --shape, or check that the file is whole and has no columns of labels."
            )
        return N, J, M, P


def choose(path: Path, names: list[str], wanted: str | None) -> str:
    """Pick the array that was asked for, or else the only one that can be meant."""
    candidates = [name for name in names if name not in LABELS]
    if not candidates:
        raise FileError(
            f"{path}: there is no numeric array or table at the top level of the file. "
            "Save the curves as a variable of their own, not inside a structure."
        )
    if wanted is None and len(candidates) == 1:
        return candidates[0]
    if (wanted or "Y") in candidates:
        return wanted or "Y"
    problem = f"there is no array {wanted!r}" if wanted else "there are several arrays"
    raise FileError(f"{path}: {problem}. Name one of {listed(candidates)} with --variable.")


def pick(path: Path, arrays: Mapping[str, Any], name: str | None) -> StoredArray:
    """Choose among a file's variables, passing over single numbers and vectors."""
    names = [key for key, array in arrays.items() if sum(size > 1 for size in array.shape) > 1]
    labels = {role: arrays[role] for role in LABELS if role in arrays}
    return StoredArray(path, arrays[choose(path, names, name)], labels)


def open_npy(path: Path, data: bytes) -> StoredArray:
    with decoding(path, "NumPy"):
        return StoredArray(path, _read_npy(path, io.BytesIO(data)))


def open_npz(path: Path, data: bytes, name: str | None) -> StoredArray:
    with decoding(path, "NumPy"), open_zip(path, data) as archive:
        arrays = {
            member.removesuffix(".npy"): _read_npy(path, io.BytesIO(archive.read(member)))
            for member in archive.namelist()
        }
    return pick(path, arrays, name)


def _read_npy(path: Path, file: IO[bytes]) -> Any:
    npy = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise FileError(
            f"{path}: the file holds pickled Python objects, which can run code and are never "
            "loaded. Save numbers as float and labels as str."
        )
    check_values(path, math.prod(shape), "the array")
    check_bytes(path, math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
