"""A few lines that say what was read, so that a misreading can be seen before the fit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._base.labels import coded_labels, label_text
from .._data.curves import Curves
from .._data.grid import block_slices
from ._entries import Entries
from ._layouts import Layout
from ._sheet import Sheet


@dataclass
class Account:
    """What the curves themselves do not say about their file."""

    content: str = ""  # Such as "a wide table of 20 rows".
    times: str = ""  # Where the times came from.
    values: str = ""
    dates: tuple[float, float] | None = None  # The first and last time stamp, on the local clock.
    unused: list[str] = field(default_factory=list)  # Columns.
    notes: list[str] = field(default_factory=list)  # What was left out.

    def record(self, sheet: Sheet, layout: Layout, entries: Entries, n_rows: int) -> None:
        """Note the columns of a table, which had `n_rows` before any were excluded."""
        names, roles = [str(sheet.names[k]) for k in layout.values], layout.roles
        kind = "long" if "time" in roles else "wide"
        self.content = f"a {kind} table of {n_rows:,} rows"
        if layout.is_nested:
            self.content = f"a table of {n_rows:,} rows"
            self.values = f"whole curves in {', '.join(names)}"
        elif "time" in roles:
            first, last = entries.rows[
                [entries.times.values.argmin(), entries.times.values.argmax()]
            ]
            cells = sheet.cells[:, roles["time"]]
            self.times = f"{sheet.names[roles['time']]}: {cells[first]} to {cells[last]}"
            self.values = ", ".join(names)
        else:
            self.values = f"{len(names):,} columns, {names[0]} to {names[-1]}"
        if "variate" in roles:
            self.values += f", by {sheet.names[roles['variate']]}"
        if entries.times.offsets is not None:
            self.dates = entries.times.values.min(), entries.times.values.max()
        used = {*roles.values(), *layout.factors.values(), *layout.values}
        used |= set() if entries.dates is None else {sheet.find("date")}
        self.unused = [name for k, name in enumerate(sheet.names) if k not in used]
        self.unused += sheet.source.left_out
        if n_rows > len(sheet.cells):
            self.notes.append(f"Excluded rows: {n_rows - len(sheet.cells):,} of {n_rows:,}.")


def describe(name: str, curves: Curves, account: Account) -> str:
    """One line for each column that has a role, then the times, the values and what is left."""
    rows, design = [], curves.design[curves.observed.ravel()]
    role_of = {column: role for role, column in curves.roles.items()}
    for column in design:
        is_number = design[column].dtype.kind in "iuf" and column not in role_of
        role = role_of.get(column, "covariate" if is_number else "factor")
        if role != "replicate" or len(curves.replicates) > 1 or column != role:
            text = _numbers(design[column]) if is_number else _labels(design[column])
            rows.append((role, f"{column}: {text}"))
    if account.dates:
        first, last = (label_text(pd.Timestamp(round(x), unit="s")) for x in account.dates)
        if not account.times.endswith(f"{first} to {last}"):
            rows.append(("dates", f"{first} to {last}"))
    unit = f" {curves.time_unit}" if curves.time_unit else ""
    rows += [("time", account.times), ("values", account.values)]
    blocks = zip(curves.variates, curves.times, block_slices(curves.block_sizes), strict=True)
    for k, (variate, times, block) in enumerate(blocks):
        if k == 6 and len(curves.variates) > 7:
            rows.append(("", f"and {len(curves.variates) - k:,} more variates"))
            break
        span = f"{times.size:,} points from {times[0]:.6g} to {times[-1]:.6g}{unit}"
        rows.append(("variate", f"{variate}: {span}; {_values(curves, block)}"))
    rows.append(("not used", _some(account.unused, 8)))
    rows += [("note", note) for note in account.notes]
    head = f"Read {name}, {account.content}, as {len(design):,} curves:"
    return "\n".join([head, *(f"  {role:<10} {text}" for role, text in rows if text), ""])


def _some(names: list[str], most: int) -> str:
    names = [name[:30] for name in names]
    return ", ".join(names if len(names) <= most else [*names[: most - 2], "...", names[-1]])


def _labels(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = list(map(label_text, column.cat.remove_unused_categories().cat.categories))
    else:
        labels = coded_labels(column)[1]
    return f"{len(labels):,} label{'s' * (len(labels) != 1)} ({_some(labels, 7)})"


def _numbers(column: Any) -> str:
    return f"numbers from {column.min():.6g} to {column.max():.6g}, {column.nunique():,} distinct"


def _values(curves: Curves, block: slice) -> str:
    values = curves.rows[:, block]
    n_values = int(np.count_nonzero(values == values))
    if not n_values:
        return "all values missing"
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    parts = [f"values from {low:.4g} to {high:.4g}"]
    if missing := 1 - n_values / (curves.observed.sum() * values.shape[1]):
        parts.append(f"{missing:.1%} missing")
    if (zeros := np.count_nonzero(values == 0) / n_values) >= 0.01:
        parts.append(f"{zeros:.0%} zeros")
    return ", ".join(parts)
