"""Read curves from a file of any format and layout."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.checks import check_count
from .._base.notices import notify
from .._data.curves import Curves
from ._formats import FilePath, open_file
from ._header import build_sheet
from ._layouts import find_layout
from ._limits import FileError, check_values
from ._measurements import measurements, only_variates
from ._sheet import Sheet, Source
from ._stored import StoredArray


def read_curves(
    path: FilePath,
    *,
    subject: str | None = None,
    replicate: str | None = None,
    variate: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    variates: Sequence[str] | None = None,
    shape: Sequence[int] | None = None,
    n_points: int | None = None,
    align: str = "smooth",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    factors: Sequence[str] | None = None,
    exclude: Sequence[Mapping[str, str]] = (),
) -> Curves:
    """Read curves from a long table, a wide table, or an array.

    Parameters
    ----------
    path : str or path
        Delimited text, xlsx, npy, npz, mat, RData or rds.
    subject, replicate, variate, time : str, optional
        A table's columns, where they do not have one of the usual names. For `replicate` and
        `variate`, "none" ignores a column that has one.
    value : str or sequence of str, optional
        A long table's column of values, or one column for each variate.
    variates : sequence of str, optional
        Read only these variates.
    shape : (N, J, M, P), optional
        For numbers without labels, as a row for each replicate with the variates end to end.
        An array with these four axes does not need it.
    n_points, align
        Put curves that have their own times on a common grid, as in `Curves.from_frame`.
    sheet : str, optional
        The worksheet or the variable, if the file has several.
    encoding, decimal : str, optional
        The text encoding and the decimal mark, where the file leaves them in doubt.
    factors : sequence of str, optional
        Further columns to keep for `levels` and `mean`. No column of subjects is needed then.
    exclude : sequence of dict, optional
        Curves to leave out, each entry as in `Curves.without`.

    Returns
    -------
    Curves
        With values of shape (N, J, n). A table's labels are in natural order.
    """
    given = {"subject": subject, "replicate": replicate, "variate": variate, "time": time}
    named = {role: name for role, name in given.items() if name is not None}
    if shape is not None:
        if np.shape(shape) != (4,):
            raise ValueError(
                f"shape must be (subjects, replicates, variates, points), not {shape}."
            )
        shape = [check_count(size, "Each entry of shape") for size in shape]
    if n_points is not None:
        n_points = check_count(n_points, "n_points", minimum=2)

    content = open_file(path, name=sheet, encoding=encoding)
    if isinstance(content, Source):
        table = build_sheet(content, decimal, plain=shape is not None)
        if table.names and shape is None:
            layout = find_layout(table, named, _list(value), _list(variates), factors)
            kept = {
                name: table.find(name)
                if table.has(name)
                else layout.roles.get(name) or table.find(name)
                for name in _list(factors)
            }
            further = {name: k for name, k in kept.items() if k not in layout.roles.values()}
            frame = measurements(table, layout, further)
            if variates:
                frame = only_variates(table, frame, _list(variates))
            if factors is None:
                _check_spread(table, frame, n_points)
                _check_ending(table, frame)
            spelled = dict(enumerate(table.names)) | {k: name for name, k in kept.items()}
            roles = {
                r: spelled[k] for r, k in layout.roles.items() if r in ("subject", "replicate")
            }
            del content, table  # The text takes more memory than all that follows.
            frame = frame.rename(columns=roles | spelled)
            try:
                curves = Curves.from_frame(
                    frame,
                    roles.get("subject"),
                    roles.get("replicate"),
                    n_points=n_points,
                    align=align,
                    factors=None if factors is None else list(kept),
                )
            except ValueError as error:
                raise FileError(f"{path}: {error}") from error
            for labels in exclude:
                curves = curves.without(**labels)
            return curves
        content = _as_array(table, shape)

    if named or value or variates:
        raise FileError(
            f"{path}: these are plain numbers, so no column or variate can be chosen by name. "
            "A table needs a header for that, and no --shape."
        )
    curves = content.to_curves(shape)
    for labels in exclude:
        curves = curves.without(**labels)
    if n_points is None and align == "smooth":
        return curves
    check_values(
        content.path, curves.observed.size * len(curves.times) * (n_points or 0), "the grid"
    )
    return _from_frame(path, curves.to_frame(), n_points, align, order=curves)


def _list(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _from_frame(
    path: FilePath,
    frame: pd.DataFrame,
    n_points: int | None,
    align: str,
    order: Curves | None = None,
) -> Curves:
    try:
        curves = Curves.from_frame(frame, n_points=n_points, align=align)
    except ValueError as error:
        raise FileError(f"{path}: {error}") from error
    if order is None:
        return curves
    # An array keeps the order of its axes, which a table's labels would not.
    i, j, m = (
        [getattr(curves, role).index(label) for label in getattr(order, role)]
        for role in ("subjects", "replicates", "variates")
    )
    times = [curves.times[k] for k in m]
    values = curves.to_array()[np.ix_(i, j, m)]
    return Curves(values, order.subjects, order.replicates, order.variates, times)


def _as_array(table: Sheet, shape: Sequence[int] | None) -> StoredArray:
    if table.names[:1] in (("row_name",), ("id",)) and shape is not None:
        raise FileError(
            f"{table.source.path}: the first column holds labels, which --shape would ignore. "
            "Remove either of them."
        )
    if shape is not None and not table.names and len(table.cells) == shape[0] * shape[1] + 1:
        # pandas numbers the columns from 0, after an empty cell if it also numbers the rows.
        first = list(table.cells[0])
        skip = int(first[0] == "")
        if first[skip:] == [str(k) for k in range(len(first) - skip)]:
            table = replace(table, cells=table.cells[1:, skip:], lines=table.lines[1:])
    _question_last_number(table)
    return StoredArray(table.source.path, table.numbers(range(table.cells.shape[1])))


def _check_spread(table: Sheet, frame: pd.DataFrame, n_points: int | None) -> None:
    sizes = frame.groupby("variate", observed=True)["time"].nunique()
    n = int(sizes.sum()) if n_points is None else n_points * len(sizes)
    N, J = frame["subject"].nunique(), frame["replicate"].nunique()
    check_values(
        table.source.path,
        N * J * n,
        f"an array of {N:,} subjects x {J:,} replicates x {n:,} points",
        "Check that subjects share their replicate labels. If each curve has its own times, put "
        "them on a common grid with --points.",
    )


def _check_ending(table: Sheet, frame: pd.DataFrame) -> None:
    """Text does not declare its length, but a cut seldom falls just after a line break."""
    if table.source.ends_cleanly or frame.empty:
        return
    curve = ["subject", "replicate"]
    counts = frame.groupby(curve, observed=True)["value"].count()
    short = counts[counts < counts.max()]
    if len(counts) > 2 and list(short.index) == [tuple(frame[curve].iloc[-1])]:
        raise FileError(
            f"{table.source.path}, line {table.lines[-1]:,}: the file seems cut short: it ends "
            "without a line break, in the only curve that has gaps. Copy or export it again, or, "
            "if it is whole, add a line break at its end."
        )
    _question_last_number(table)


def _question_last_number(table: Sheet) -> None:
    *above, last = (len(text) for text in table.cells[-1000:, -1])
    if not table.source.ends_cleanly and len(above) > 10 and last < min(above):
        notify(
            f"{table.where(-1, table.cells.shape[1] - 1)}: the file ends without a line break, in "
            "a cell that is shorter than those above it. Check that it was not cut short."
        )
