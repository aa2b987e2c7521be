"""Ways to write the same table, built without the package's own writer."""

import csv
import io
import warnings
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import strategies as st

from lvpca_ref import Curves

AWKWARD = ["007", "NA", "nan", "=1+1", "<script>", "$x_1", "Zoë", "a,b", "a;b", 'a "b"', "1.10"]
AWKWARD += ["1e3", "two words", "-", "#4", "TRUE", "a\tb", "O'Neil"]


@dataclass
class Form:
    delimiter: str = ","
    decimal: str = "."
    encoding: str = "utf-8"
    newline: str = "\n"
    title: str | None = None
    empty_rows: bool = False
    row_names: bool = False
    shouting: bool = False
    quote_all: bool = False
    missing: str = ""
    excel: bool = False
    seed: int = 0


forms = st.builds(
    Form,
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([None, "Study 12", "Exported on 2 May, 2021", "# a comment"]),
    empty_rows=st.booleans(),
    row_names=st.booleans(),
    shouting=st.booleans(),
    quote_all=st.booleans(),
    missing=st.sampled_from(["", "NA", "NaN"]),
    excel=st.sampled_from([False, False, False, True]),
    seed=st.integers(0, 99),
)


def save_to_mat(path, variables, version="v7"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pd.option_context("future.infer_string", True):  # The import would leave it changed.
            import matio
        matio.save_to_mat(path, variables, version=version)


def labels(least, most):
    return st.lists(st.sampled_from(AWKWARD), min_size=least, max_size=most, unique=True)


@st.composite
def curve_sets(draw):
    subjects, replicates = draw(labels(2, 4)), draw(labels(1, 3))
    variates = draw(st.sampled_from([["cca"], ["cca", "rcst"], ["ch1", "ch10", "ch2"]]))
    some_times = st.sampled_from([-2.0, -0.5, 0.0, 0.25, 1.0, 2.0, 10.0, 100.0])
    grids = st.lists(some_times, min_size=3, max_size=5, unique=True).map(sorted)
    times = [draw(grids) for _ in variates]
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = rng.normal(size=(len(subjects), len(replicates), sum(map(len, times))))
    values = np.char.mod("%.12g", values * draw(st.sampled_from([1e-9, 1, 1e4]))).astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    return Curves(values, subjects, replicates, variates, times)


def cells_of(curves):
    """Each value under its labels, so that comparisons do not depend on any order."""
    points = [(m, t) for m, grid in zip(curves.variates, curves.times, strict=True) for t in grid]
    return {
        (subject, replicate, variate.lower(), float(time)): None if np.isnan(y) else float(y)
        for subject, block in zip(curves.subjects, curves.values, strict=True)
        for replicate, row in zip(curves.replicates, block, strict=True)
        for (variate, time), y in zip(points, row, strict=True)
    }


def long_table(curves):
    header = ["subject", "electrode", "band", "time", "log_power"]
    return header, [[*key, value] for key, value in cells_of(curves).items()]


def wide_table(curves):
    rows = {}
    for (subject, replicate, variate, time), value in cells_of(curves).items():
        rows.setdefault((subject, replicate), {})[f"{variate}_{time:g}"] = value
    header = ["ID", "visit", "sex", *next(iter(rows.values()))]
    return header, [[*key, "female", *row.values()] for key, row in rows.items()]


def write(folder, header, rows, form):
    rows = [rows[k] for k in np.random.default_rng(form.seed).permutation(len(rows))]
    if form.shouting:
        header = [f" {name.upper()} " for name in header]
    if form.row_names:
        header, rows = ["", *header], [[str(k), *row] for k, row in enumerate(rows, 1)]
    table = [header, *rows]
    if form.empty_rows:
        table = [[], header, rows[0], [""] * len(header), *rows[1:], []]
    if form.excel:
        book = openpyxl.Workbook()
        for row in ([[form.title]] if form.title else []) + table:
            book.active.append(row)
        book.save(folder / "table.xlsx")
        return folder / "table.xlsx"

    def text(cell):
        if cell is None:
            return form.missing
        return cell if isinstance(cell, str) else repr(cell).replace(".", form.decimal)

    out = io.StringIO()
    out.write(form.title + form.newline if form.title else "")
    quoting = csv.QUOTE_ALL if form.quote_all else csv.QUOTE_MINIMAL
    writer = csv.writer(out, delimiter=form.delimiter, lineterminator=form.newline, quoting=quoting)
    writer.writerows([map(text, row) for row in table])
    (folder / "table.csv").write_bytes(out.getvalue().encode(form.encoding))
    return folder / "table.csv"
