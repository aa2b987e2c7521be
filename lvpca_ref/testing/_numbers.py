"""Files that hold nothing but a matrix of numbers."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array


def write_numbers(arrays: Mapping[str, ArrayLike], folder: Path) -> None:
    """One NAME.csv for each array, with every digit."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in arrays.items():
        path = folder / f"{name}.csv"
        if np.size(values):
            rows = (",".join(f"{x:.17g}" for x in row) for row in np.atleast_2d(values))
            path.write_text("\n".join(rows).replace("nan", "NaN") + "\n")
        else:  # R and MATLAB cannot read an empty file.
            path.unlink(missing_ok=True)


def read_numbers(path: Path) -> Array:
    """Rows of numbers between commas or blanks, as the usual writers of each language give them."""
    raw = path.read_bytes()
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    rows: list[list[float]] = []
    for number, line in enumerate(raw.decode(encoding, errors="replace").splitlines(), start=1):
        if not line.strip():
            continue
        row = []
        for cell in re.split(r"\s*,\s*|\s+", line.strip()):
            try:
                row.append(float(cell.strip('"')))
            except ValueError:
                raise ValueError(
                    f"{path}, line {number}: {cell[:30]!r} is not a number. Write only numbers "
                    "between commas, with no header and no row names."
                ) from None
        if rows and len(row) != len(rows[0]):
            raise ValueError(f"{path}, line {number}: {len(row)} numbers, after {len(rows[0])}.")
        rows.append(row)
    if not rows:
        raise ValueError(f"{path} is empty.")
    return np.array(rows)
