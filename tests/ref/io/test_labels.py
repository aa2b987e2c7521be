"""Labels and attributes in R, MATLAB, NumPy and Excel files are kept in the curves."""

import io
import re
import zipfile
from datetime import time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from lvpca_ref import Curves, LVPCAWarning
from lvpca_ref.io import read_curves, read_table
from lvpca_ref.io._matrices import read_matrix, read_vector

from .forms import save_to_mat
from .test_round_trips import CODED, SAMPLES

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")

R, IDS = SAMPLES / "labels.RData", ("10", "2", "7")
RHO = np.array([[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]])
POINTS = Curves(np.zeros((1, 1, 2, 2)), variates=["u", "v"], times=[1, 2])


@pytest.mark.parametrize(
    "options", [{"shape": (3, 2, 1, 4)}, {"axes": ["subject", "replicate", "time"]}, {}]
)
def test_an_r_array_with_three_axes_keeps_its_names(options, recwarn):
    curves = read_curves(R, sheet="three", **options)
    assert (curves.subjects, curves.replicates) == (IDS, ("pre", "post"))
    assert_array_equal(curves.times[0], [-100, 0, 50, 200])
    assert_array_equal(curves.values, CODED[:, :, 0])
    assert len(recwarn) == (not options)


def test_named_axes_may_stand_in_any_order():
    with pytest.warns(LVPCAWarning, match="time,variate,subject,replicate"):
        assert_array_equal(read_curves(R, sheet="named").to_array(), CODED)


def test_the_names_of_a_matrix_give_subjects_replicates_variates_and_times():
    curves = read_curves(R, sheet="rows", shape=CODED.shape)
    assert (curves.subjects, curves.replicates) == (IDS, ("pre", "post"))
    assert curves.variates == ("cca", "rcst")
    assert_array_equal(curves.times, [[5, 10, 15, 20]] * 2)
    assert_array_equal(curves.to_array(), CODED)


def test_an_array_in_a_list_takes_factors_from_beside_it():
    curves = read_curves(
        R, sheet="daily", axes="time,subject,variate", variates=["cca", "rcst"], factors=["region"]
    )
    assert curves.design[["subject", "region"]].to_numpy().tolist() == [
        ["10", "east"],
        ["2", "east"],
        ["7", "west"],
    ]
    assert_array_equal(curves.times[0], [30, 31, 32, 33])
    assert_array_equal(curves.to_array(), CODED[:, 0, ::-1])


def test_a_matrix_in_a_data_frame_keeps_its_times():
    curves = read_curves(R, sheet="inside")
    assert curves.variates == ("glucose",)
    assert_array_equal(curves.times[0], [-100, 0, 50, 200])
    assert_array_equal(curves.values[:, 0], CODED[[1, 2, 0], 0, 0])


def test_factors_dates_and_long_integers_of_r_are_what_r_shows():
    with pytest.warns(LVPCAWarning, match="'notes' is a list"):
        table = read_table(R, sheet="subjects")
    assert list(table["site"].cat.categories) == ["3", "1"]
    assert table["seen"].tolist() == ["2024-01-05", "2024-01-06", "2024-01-07"]
    assert table["id"].tolist() == [str(2**53 + k) for k in (1, 2, 3)]
    assert table["smoker"].isna().tolist() == [False, True, False]


def test_days_follow_the_time_zone_and_durations_keep_their_unit():
    curves = read_curves(R, sheet="stamps", days=True)
    assert (curves.values.tolist(), list(curves.times[0])) == ([[[1, 2], [3, 4]]], [0.5, 23.5])
    assert read_curves(R, sheet="lapse").time_unit == "min"


def test_a_list_of_vectors_is_a_table_and_basis_coefficients_are_not_curves():
    assert read_curves(R, sheet="vectors").values.tolist() == [[[4, 5, 6]]]
    with pytest.raises(ValueError, match="curve is an object of class fd"):
        read_curves(R, sheet="curve")


def test_lists_of_curves_or_matrices_and_time_series_are_read():
    assert_array_equal(read_curves(R, sheet="pace").rows, [[np.nan, 3], [1, 2]])
    series = read_curves(R, sheet="series")
    assert (series.subjects, list(series.times[0])) == (IDS, [2000, 2000.25, 2000.5, 2000.75])
    joined = read_curves(SAMPLES / "list.rds", axes="variate,subject,time")
    assert (joined.subjects, joined.variates) == (IDS, ("cca", "rcst"))
    assert_array_equal(joined.to_array()[:, 0], CODED[:, :, 0])


def strings(*texts):
    return np.array([texts], dtype=np.dtypes.StringDType())


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_strings_structures_and_tables_are_read(tmp_path, version):
    path = tmp_path / "a.mat"
    study = {"data": CODED[:, :, 0], "subjIDs": strings(*IDS), "t": np.array([[1.0, 2, 4, 8]])}
    study["channels"] = np.array([["Fz", "Cz"]], dtype=object)
    people = pd.DataFrame({"id": IDS, "site": pd.Categorical(["2", "1", "2"]), "age": [1.0, 2, 3]})
    save_to_mat(path, {"study": study, "people": people}, version=version)
    curves = read_curves(path, sheet="data")
    assert (curves.subjects, curves.replicates) == (IDS, ("Fz", "Cz"))
    assert_array_equal(curves.times[0], [1, 2, 4, 8])
    assert_array_equal(curves.values, CODED[:, :, 0])
    table = read_table(path)
    assert (tuple(table["id"]), table["site"].dtype, table["age"].sum()) == (IDS, "category", 6)


def test_labels_under_an_unknown_name_are_pointed_out(tmp_path):
    savemat(tmp_path / "a.mat", {"Y": CODED, "mice": np.array(IDS, dtype=object)})
    with pytest.warns(LVPCAWarning, match="If mice holds their labels"):
        read_curves(tmp_path / "a.mat")


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.savetxt(path, RHO[::-1, ::-1], delimiter=",", header="c,b,a"),
        lambda path: np.savetxt(path, RHO[::-1, ::-1], header="c b a"),
        lambda path: pd.DataFrame(RHO).to_csv(path),
        lambda path: pd.DataFrame(RHO).to_csv(path, index=False),
        lambda path: pd.DataFrame(RHO, list("abc")).iloc[::-1, ::-1].to_csv(path, header=False),
        lambda path: pd.DataFrame(np.pad(RHO, (1, 0)), *[list("xabc")] * 2).to_csv(path),
    ],
)
def test_rho_is_read_with_the_headers_that_programs_write(tmp_path, save):
    save(tmp_path / "rho.csv")
    assert_allclose(read_matrix(tmp_path / "rho.csv", ["a", "b", "c"]), RHO)


def test_rho_and_weights_are_matched_by_name_in_every_format(tmp_path, file):
    stored = {"rho": RHO[::-1, ::-1], "replicates": np.array(["c", "b", "a"])}
    stored |= {"w": np.array([4, 1, 3, 2]), "names": np.array(["v_2", "u_1", "v_1", "u_2"])}
    np.savez(tmp_path / "a.npz", **stored)
    savemat(tmp_path / "a.mat", stored)
    for path in (SAMPLES / "matrices.RData", tmp_path / "a.npz", tmp_path / "a.mat"):
        assert_allclose(read_matrix(path, ["a", "b", "c"]), RHO)
        assert_array_equal(read_vector(path, POINTS), [1, 2, 3, 4])
    for text in (
        '"","x"\n"1",1\n"2",2\n"3",3\n"4",4\n',
        '"","x"\n"v_2",4\n"u_1",1\n"v_1",3\n"u_2",2\n',
        "v_2,u_1,v_1,u_2\n4,1,3,2\n",
        "variate,time,weight\nv,1,3\nv,2,4\nu,1,1\nu,2,2\n",
    ):
        assert_array_equal(read_vector(file(text), POINTS), [1, 2, 3, 4])


LONG = pd.DataFrame({"subject": list("aabb"), "time": [1, 2] * 2, "value": [0.5, 1.5, 2.5, 3.5]})


def rewritten(save, pattern, replacement):
    old, new = io.BytesIO(), io.BytesIO()
    save(old)
    with zipfile.ZipFile(old) as source, zipfile.ZipFile(new, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(pattern, replacement, source.read(name)))
    return new.getvalue()


def test_merged_cells_and_strict_workbooks_are_read(tmp_path, file):
    LONG.set_index(["subject", "time"]).to_excel(tmp_path / "merged.xlsx", engine="openpyxl")
    strict = rewritten(
        lambda to: LONG.to_excel(to, engine="openpyxl"),
        rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006",
        rb"purl.oclc.org/ooxml/\1",
    )
    for path in (tmp_path / "merged.xlsx", SAMPLES / "merged.xls", file(strict, "strict.xlsx")):
        assert read_curves(path).values.tolist() == [[[0.5, 1.5]], [[2.5, 3.5]]]


def test_variates_merged_above_their_times_are_read(tmp_path):
    rows = pd.MultiIndex.from_product([list("abc"), [1, 2]], names=["subject", "visit"])
    columns = pd.MultiIndex.from_product([["cca", "rcst"], [1, 2, 3, 4]])
    pd.DataFrame(CODED.reshape(6, 8), rows, columns).to_excel(
        tmp_path / "a.xlsx", engine="openpyxl"
    )
    assert_array_equal(read_curves(tmp_path / "a.xlsx").to_array(), CODED)


def test_excel_times_are_hours_and_a_placeholder_is_not_a_result(file):
    book = openpyxl.Workbook()
    for row in (["id", time(8, 30), time(9), time(10)], ["a", 1, 2, 3]):
        book.active.append(row)
    assert_array_equal(
        read_curves(file(rewritten(book.save, b"^$", b""), "a.xlsx")).times, [[8.5, 9, 10]]
    )
    book.active["D2"] = "=C2*2"
    with pytest.raises(ValueError, match="never calculated"):
        read_curves(file(rewritten(book.save, rb"</f><v ?(/>|></v>)", b"</f><v>0</v>"), "a.xlsx"))
