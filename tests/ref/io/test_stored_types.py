"""What a binary file declares about its values is honoured, or refused by name."""

import gzip
import sys
import zipfile
from datetime import timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from lvpca_ref import LVPCAWarning
from lvpca_ref.io import read_curves, read_table

from .forms import save_to_mat
from .test_round_trips import SAMPLES

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")

R, NAN = SAMPLES / "classes.RData", np.nan


@pytest.mark.parametrize("name", ["people.rds", "people.sav", "people.dta"])
def test_missing_codes_value_labels_and_text_mean_the_same_in_every_format(name):
    with pytest.warns(LVPCAWarning, match="'site'.*stored as text"):
        table = read_table(SAMPLES / name)
    numbers = table[["age", "income", "score"]].T
    assert_array_equal(numbers, [[31, NAN, 45, 20], [NAN, 10, 20, NAN], [12, 14, 15, 20]])
    assert list(table["sex"].cat.categories) == ["male", "female"]
    assert table["sex"].cat.codes.tolist() == [1, 0, -1, 1]
    assert table["site"].tolist() == ["1", "2", "3", "1"]


def test_a_labelled_code_among_numbers_is_pointed_out(tmp_path):
    frame = pd.DataFrame({"id": [1, 2], "age": [31, 99]})
    frame.to_stata(tmp_path / "a.dta", value_labels={"age": {99: "refused"}}, write_index=False)
    with pytest.warns(LVPCAWarning, match="99 is labelled 'refused'"):
        read_table(tmp_path / "a.dta")


TIMES = {"lapse": [-0.5, 0, 25], "stamp": [0, 1, 25], "seen": [0, 1, 2], "clock": [0, 1, 25]}


@pytest.mark.parametrize(
    ("name", "column"),
    [(f"long.{x}", column) for x in ("sav", "sas7bdat", "xpt") for column in list(TIMES)[:3]]
    + [("long.dta", "stamp"), ("long.dta", "seen")]
    + [(R.name, column) for column in TIMES],
)
def test_stored_times_keep_their_values(name, column):
    curves = read_curves(SAMPLES / name, time=column, sheet="long" if name == R.name else None)
    assert curves.subjects == ("1.1", "1.10")
    assert curves.rows.tolist() == [[11, 12, 13], [21, 22, 23]]
    assert_array_equal(curves.times[0], TIMES[column])
    assert column == "lapse" or "since 2024-02-28" in curves.time_unit


def test_an_unknown_class_is_refused_by_name_where_it_is_needed():
    with pytest.raises(ValueError, match="'period' is an object of class Period"):
        read_curves(R, sheet="long", time="period")


def test_labels_of_r_are_what_r_prints():
    pace = read_curves(R, sheet="pace")
    assert dict(zip(pace.subjects, pace.rows[:, 0], strict=True)) == {
        str(k): 100 * k for k in range(1, 13)
    }
    with pytest.warns(LVPCAWarning, match="stored as text"):
        site = read_table(R, sheet="deferred")["site"]
    assert site.fillna("missing").tolist() == ["0.3", "missing", "2"]
    series = read_curves(R, sheet="series")
    assert (series.subjects, series.times[0].tolist()) == (("a", "b"), [0, 1, 5])


def test_tidyfun_curves_keep_their_own_times_and_a_factor_its_order():
    curves = read_curves(R, sheet="tidy", replicate="day", factors=["day"])
    assert [t.tolist() for t in curves.times] == [[0, 30, 100, 130], [0, 1, 2, 3]]
    assert list(curves.design["day"].cat.categories) == ["Tue", "Mon"]
    rows = dict(zip(curves.design.astype(str).sum(axis=1), curves.rows, strict=True))
    assert_array_equal(rows["aTue"], [1, 2, 3, 4, 1, 10, NAN, NAN])
    assert_array_equal(rows["aMon"], [5, NAN, 7, 8, 2, NAN, 20, NAN])
    assert_array_equal(rows["bTue"], [NAN, NAN, NAN, NAN, 3, NAN, NAN, 30])
    with pytest.raises(ValueError, match="duplicate rows"):
        read_curves(R, sheet="tidy", replicate="none", value="own")


def test_the_heart_failure_study_needs_no_flags(data_dir):
    curves = read_curves(data_dir / "chf_df.rda")
    assert (curves.values.shape, curves.variates) == ((47, 7, 1440), ("activity",))
    tuesday = curves.values[0, curves.replicates.index("Tue"), :3]
    assert_allclose(tuesday, [0, 0, 5.11], atol=0.005)  # As R prints it.


def write(frame, path):
    """A binary format by the path's ending, and else csv."""
    writers = {".parquet": frame.to_parquet, ".feather": frame.to_feather}
    writers[".mat"] = lambda path: save_to_mat(path, {"T": frame})
    writers.get(path.suffix, frame.to_csv)(path)
    return path


@pytest.mark.parametrize("ending", ["parquet", "feather"])
def test_the_types_of_a_data_frame_are_kept(tmp_path, ending):
    frame = pd.DataFrame(
        {
            "id": pd.array([2**53 + 1, None, 2**53 + 3], dtype="Int64"),
            "arm": pd.Categorical(["low", "high", "low"], ["low", "high"]),
            "dose": [Decimal("0.50"), None, Decimal("2.25")],
            "lists": [[1], [2, 3], []],
        }
    )
    with pytest.warns(LVPCAWarning, match="'lists' is a list"):
        table = read_table(write(frame, tmp_path / f"a.{ending}"))
    assert table["id"].fillna("").tolist() == ["9007199254740993", "", "9007199254740995"]
    assert list(table["arm"].cat.categories) == ["low", "high"]
    assert_array_equal(table["dose"], [0.5, NAN, 2.25])


def test_single_precision_gives_short_labels_and_exact_values(tmp_path):
    frame = pd.DataFrame({"id": [1.1, 1.1], "time": [0, 1], "value": [0.1, -99.9]}, dtype="f4")
    curves = read_curves(write(frame, tmp_path / "a.parquet"), missing=-99.9)
    assert curves.subjects == ("1.1",)
    assert_array_equal(curves.rows, [[float(np.float32(0.1)), NAN]])


@pytest.mark.parametrize("name", ["long.mat", "long.parquet", "long.csv", "wide.csv", "array.mat"])
def test_durations_may_be_negative(tmp_path, name):
    ms, path = np.array([-300, -100, 0, 200]), tmp_path / name
    times, Y = ms.astype("m8[ms]"), np.arange(8.0).reshape(2, 4)
    if name == "array.mat":
        save_to_mat(path, {"Y": Y, "times": times[None], "subjects": np.array([[1.0, 2]])})
    elif name == "wide.csv":
        write(pd.DataFrame(Y, pd.Index([1, 2], name="id"), times), path)
    else:
        write(pd.DataFrame({"id": np.repeat([1.0, 2], 4), "t": [*times] * 2, "y": Y.ravel()}), path)
    curves = read_curves(path)
    assert_allclose(curves.times, [ms / 3.6e6])
    assert_array_equal(curves.rows, Y)


@pytest.mark.parametrize("year", [1900, 1904])
@pytest.mark.parametrize("shown_as", ["[h]:mm", "h:mm"])
def test_excel_times_may_lie_outside_the_day_and_ids_are_as_shown(tmp_path, year, shown_as):
    book, hours = openpyxl.Workbook(), [-6, 0, 12, 24, 84]
    book.epoch = getattr(openpyxl.utils.datetime, "MAC_EPOCH" if year == 1904 else "WINDOWS_EPOCH")
    for row in (["id", *(h / 24 for h in hours)], [1.1, *hours], [1.1, *hours]):
        book.active.append(row)
    for cell in book.active[1][1:]:
        cell.number_format = shown_as
    book.active["A3"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    curves = read_curves(tmp_path / "a.xlsx")
    assert (curves.subjects, curves.times[0].tolist()) == (("1.1", "1.10"), hours)


def test_an_ods_time_may_reach_24_hours(tmp_path):
    def row(*cells):
        parts = (f'office:value-type="{kind}" office:{kind}-value="{x}"' for kind, x in cells)
        text = "".join(f"<table:table-cell {part}/>" for part in parts).replace("float-", "")
        return f"<table:table-row>{text}</table:table-row>"

    rows = row(("string", "id"), ("string", "time"), ("string", "value"))
    rows += "".join(row(("string", "a"), ("time", f"PT{h}H30M00S"), ("float", h)) for h in (12, 24))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert read_curves(tmp_path / "a.ods").times[0].tolist() == [12.5, 24.5]


def test_matlab_cells_keep_their_text_and_their_dates(tmp_path):
    rows = np.empty((3, 1), dtype=[(name, "O") for name in ("id", "site", "time", "value")])
    for k in range(3):
        stamp = np.datetime64("2024-01-01T08:00", "ms") + np.timedelta64(timedelta(hours=k))
        rows[k, 0] = np.array(["a"]), np.array(["2"]), np.array([[stamp]]), np.array([[k + 0.5]])
    save_to_mat(tmp_path / "a.mat", {"rows": rows})
    with pytest.warns(LVPCAWarning, match="stored as text"):
        curves = read_curves(tmp_path / "a.mat", factors=["site"])
    assert (curves.times[0].tolist(), curves.design["site"].tolist()) == ([0, 1, 2], ["2"])


@pytest.mark.parametrize("has_mat_io", [True, False])
def test_octaves_small_char_matrices_are_read_with_either_library(monkeypatch, has_mat_io):
    if not has_mat_io:
        monkeypatch.setitem(sys.modules, "matio", None)
    curves = read_curves(SAMPLES / "octave.mat", axes="subject,replicate,time")
    assert curves.replicates == ("Fz", "Cz")
    assert_array_equal(curves.values, np.arange(1, 25).reshape(4, 2, 3).T)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_without_mat_io_a_table_says_what_to_install(tmp_path, monkeypatch, version):
    save_to_mat(tmp_path / "a.mat", {"T": pd.DataFrame({"id": [1.0, 2.0]})}, version)
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(ValueError, match=r"needs mat-io.*\[matlab\]"):
        read_table(tmp_path / "a.mat")


def test_an_array_with_a_missing_label_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"Y": np.ones((3, 2, 2, 4)), "subjects": [1, NAN, 3]})
    with pytest.raises(ValueError, match="subject 2 has no label"):
        read_curves(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["long.dta", "long.sav", "long.sas7bdat"])
def test_a_format_is_known_by_its_content_and_a_cut_file_is_refused(file, name):
    whole = (SAMPLES / name).read_bytes()
    assert read_curves(file(gzip.compress(whole), "export.txt"), time="seen").rows.shape == (2, 3)
    for size in np.linspace(1, len(whole) - 30, 4, dtype=int):
        with pytest.raises(ValueError, match=name):
            read_curves(file(whole[:size], name), time="seen")


def test_damage_that_crashes_the_spss_library_gives_our_error(file):
    data = bytearray((SAMPLES / "people.sav").read_bytes())
    data[444] = 0
    with pytest.raises(ValueError, match="not a readable SPSS file"):
        read_table(file(bytes(data), "a.sav"))


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("a.mat", b"# Created by Octave 7.3.0\n# name: Y\n", "Octave's own format.*-v7"),
        ("a.mat", b"Octave-1-L\x00\x01", "Octave's own format"),
        ("a.nwb", b"\x89HDF\r\n\x1a\n\x00", "HDF5"),
        ("a.agd", b"SQLite format 3\x00", "SQLite"),
        ("a.xls", b"<html><table><tr><td>1</td></tr></table>", "HTML"),
        ("a.json", b'[{"id": 1, "time": 2}]', "JSON"),
        ("a.rda", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("a.bin", bytes(range(256)), "binary file of an unknown format"),
    ],
)
def test_a_format_that_is_not_read_is_named_and_not_called_damaged(file, name, content, named):
    with pytest.raises(ValueError, match=named) as caught:
        read_curves(file(content, name))
    assert "damaged" not in str(caught.value).split(name)[-1]
