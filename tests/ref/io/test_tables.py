"""Unusual tables are read correctly, and ambiguous ones give an error or a warning."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCAWarning
from lvpca_ref.io import read_curves, read_table, write_table
from lvpca_ref.io._matrices import read_matrix, read_vector

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")

LONG = "subject,time,value\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            LONG + "a,1,5\n\na,2,5\na,1.0,6\n",
            r"subject 'a' has two rows for time 1 \(lines 2 and 5\)",
        ),
        ('Title\nid,note,x_1,x_2,x_3\na,"two\nlines",1,2,3\na,,1,2,3\n', r"\(lines 3 and 5\)"),
        (LONG + "a,1,5\na,2,five\n", "line 3, column 'value': 'five' is not a number"),
        (LONG + "a,1,1_0\n", "line 2, column 'value': '1_0' is not a number"),
        (LONG + "a,1,5\na,2,-Inf\n", "line 3, column 'value': '-Inf' is infinite"),
        (LONG + "a,NA,5\n", "line 2, column 'time': the time is missing"),
        (LONG + "a,1,5\n,2,5\n", "line 3, column 'subject': the label is empty"),
        (LONG + "a,1,5\na,2\n", "line 3: the table has 3 columns, but this line has 2"),
        (LONG + "a,1,5,5\nb,1,6,5\n", "line 2: the table has 3 columns, but this line has 4"),
        (LONG + 'a,1,5\n"a,2,5\nb,1,5\n', "line 3: a cell's quotation marks"),
        (LONG + '"a,1,5\nb",2,5\n', "line 2.*runs over several lines"),
        (LONG + 'a,1,"1,234"\n', "line 2.*decimal mark or a thousands separator"),
        ("subject;time;value\na;1;987\na;2;1.234\n", "line 3.*or a thousands separator"),
        ("subject;time;value\na;1;0.5\na;2;0,5\n", "line 3.*does not fit the decimal mark"),
        ("subject;time;value\na;1;0,5\na;2;1.234\n", "line 3.*does not fit the decimal mark"),
        ("id,x_1,x_2,x_3\na,1,2,3\nMean,1,2,3\n", "line 3.*looks like a summary"),
        ("id,x_1,x_2,x_02\na,1,2,3\n", "'x_2' and 'x_02' both stand for time 2"),
        ("id,visit,channel,time,value\na,1,1,1,1\n", "'visit', 'channel' could be the replicate"),
        ("who,time,value\na,1,1\n", "'who', 'time', 'value' with --subject"),
        ("id,when,value\na,1,1\n", "with --time"),
        ("id,time,u,v\na,1,1,1\n", "with --value"),
        ("id,time,value,Value\na,1,1,1\n", "could be the value column"),
        ("1,2\n3,4\n", "--shape"),
        ((LONG + "Zoë,1,5\n").encode() + b"Zo\xeb,2,5\n", "line 3: this is not UTF-8"),
        (LONG, "no rows of data"),
        ("\n\n", "empty"),
        (LONG + "a,1,5\na,2,5\nb,1,5\nb,2,5\nc,1,5", "line 6: the file seems cut short"),
    ],
)
def test_a_faulty_table_is_refused_with_its_file_line_and_cause(file, text, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        read_curves(file(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "tme"}, "no column is called 'tme'. The columns are 'subject', 'time', 'value'"),
        ({"time": "value", "value": "value"}, "'value' is named twice"),
        ({"subject": "subject", "replicate": "subject"}, "'subject' is named twice"),
        ({"variates": ["cca"]}, "no variate 'cca'"),
        ({"encoding": "klingon"}, "no text encoding"),
        ({"decimal": ";"}, "decimal must be"),
        ({"shape": (1, 2)}, "shape must be"),
        ({"sheet": "a"}, "no named parts"),
    ],
)
def test_an_option_that_does_not_fit_the_file_is_refused(file, options, message):
    with pytest.raises(ValueError, match=message):
        read_curves(file(LONG + "a,1,5\n"), **options)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("subject;time;value\na;1;1,234\n", {}, 1.234),
        ("subject;time;value\na;1;1.234\n", {}, 1.234),
        ("subject\ttime\tvalue\na\t0,5\t1,234\n", {}, 1.234),
        ("subject;time;value\na;1;1.234,5\n", {}, 1234.5),
        (LONG + 'a,1,"1,234.5"\n', {}, 1234.5),
        (LONG + 'a,1,"1,234"\n', {"decimal": "."}, 1234),
        (LONG + 'a,1,"1,234"\n', {"decimal": ","}, 1.234),
        (LONG + "a,1,\u22122.5E-1\n", {}, -0.25),
        ("sep=;\nSubject ID;Time (s);Log Power\na;1;2,5\n", {}, 2.5),
        ("# subject time value\na   1  2.5\n", {}, 2.5),
        (LONG + "a,1,2.5,\n" + LONG, {}, 2.5),
        ("id,t,fa\na,1,2.5\n", {}, 2.5),
    ],
)
def test_numbers_are_read_as_they_were_meant(file, text, options, expected):
    assert read_curves(file(text), **options).values.item() == expected


@pytest.mark.parametrize(
    ("header", "variate", "times"),
    [
        ("cca.1,cca.2,cca.10", "cca", [1, 2, 10]),
        ("cca-1,cca-2,cca-10", "cca", [1, 2, 10]),
        ("cca_1,CCA_2,cca 10", "cca", [1, 2, 10]),
        ("t-1,t0,t1", "t", [-1, 0, 1]),
        ("X0.5,X1,X1.5", "X", [0.5, 1, 1.5]),
        ("ch1_-0.5,ch1_0,ch1_2", "ch1", [-0.5, 0, 2]),
        ("-1,0.5,10", "1", [-1, 0.5, 10]),
    ],
)
def test_a_wide_header_gives_the_variate_and_the_times(file, header, variate, times):
    curves = read_curves(file(f"id,{header}\na,7,8,9\n"))
    assert curves.variates == (variate,)
    assert_array_equal(curves.times[0], times)
    assert_array_equal(curves.values.ravel(), [7, 8, 9])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,band,t1,t2,t3\na,v,4,5,\na,u,1,2,3\n", {}),
        ("id,time,v,u\na,1,4,1\na,2,5,2\na,3,,3\n", {"value": ["u", "v"]}),
    ],
)
def test_variates_that_share_rows_or_columns_keep_their_own_grids(file, text, options):
    with pytest.warns(LVPCAWarning, match="no curve has a value for 'v'"):
        curves = read_curves(file(text), **options)
    assert (curves.variates, curves.block_sizes) == (("u", "v"), (3, 2))
    assert_array_equal(curves.values.ravel(), [1, 2, 3, 4, 5])


def test_numbered_covariates_can_be_left_out_of_a_wide_table(file):
    path = file("id,q1,q2,q3,x_1,x_2,x_3\na,yes,no,no,4,5,6\n")
    assert_array_equal(read_curves(path, variates=["x"]).values.ravel(), [4, 5, 6])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG + "Fp1,1,5\nFP1,1,5\n", "line 3.*'FP1' and 'Fp1' are kept apart"),
        ("id,q1,q2,q3," + ",".join(f"x{k}" for k in range(12)) + "\na" + ",1" * 15, "after 'q'"),
        (LONG + "007,1,5\n7,1,5\n", "'7' and '007' are kept apart"),
        (LONG + "a,1,5\na,2,-999\n", "line 3.*-999 is read as a measurement"),
        ("id,x_1,x_2,x_3,x_4o\na,1,2,3,4\n", "'x_4o' did not count"),
        ((LONG + "Zoë,1,5\n").encode("cp1252"), "Windows-1252.*Zoë.*line 2"),
        (LONG + "".join(f"a,{t},0.125\n" for t in range(20)) + "a,20,0.1", "line 22.*cut short"),
    ],
)
def test_a_likely_mistake_gives_a_warning(file, content, message):
    with pytest.warns(LVPCAWarning, match=message):
        read_curves(file(content))


def test_a_bad_cell_does_not_turn_the_first_row_of_numbers_into_a_header(file):
    with pytest.raises(ValueError, match="line 1, column 2: '#DIV/0!' is not a number"):
        read_curves(file("1,#DIV/0!\n3,4\n"), shape=(2, 1, 1, 2))


def test_a_column_with_a_usual_name_can_be_ignored(file):
    path = file("id,session,time,value\na,May,1,5\nb,June,1,6\n")
    assert read_curves(path).values.shape == (2, 2, 1)
    assert read_curves(path, replicate="none").values.tolist() == [[[5]], [[6]]]


def test_a_named_encoding_is_used(file):
    path = file((LONG + "Łukasz,1,5\n").encode("cp1250"))
    assert read_curves(path, encoding="cp1250").subjects == ("Łukasz",)


def test_ids_stay_text_and_measurements_become_numbers(file):
    text = "Subject,code,site,age,score\n1.10,007,3,21,NA\n1.1,012,4,30,2.5\n"
    table = read_table(file(text), labels=["site"])
    assert table[["Subject", "code", "site"]].to_numpy().tolist() == [
        ["1.10", "007", "3"],
        ["1.1", "012", "4"],
    ]
    assert table["age"].tolist() == [21, 30]
    assert_array_equal(table["score"], [np.nan, 2.5])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["21", "30", "old"], "'old' is not a number"),
        (["EU", "US", "NA"], "'NA' is kept as a label"),
    ],
)
def test_a_covariate_of_ambiguous_type_stays_text_with_a_warning(file, cells, message):
    text = "id,x\n" + "".join(f"s{k},{cell}\n" for k, cell in enumerate(cells))
    with pytest.warns(LVPCAWarning, match=f"line 4, column 'x': {message}"):
        assert read_table(file(text))["x"].tolist() == cells


@pytest.mark.parametrize(
    ("text", "columns"),
    [(",age\n1,20\n2,30\n", ["age"]), (",age\na,20\nb,30\n", ["id", "age"])]
    + [(",age\n4,20\n9,30\n", ["row_name", "age"])],
)
def test_row_names_count_as_ids_only_when_they_are_words(file, text, columns):
    assert list(read_table(file(text))) == columns


@pytest.mark.parametrize(
    ("text", "message"), [("id,x,x\na,1,2\n", "2 columns are called 'x'"), ("1,2\n3,4\n", "header")]
)
def test_covariates_need_distinct_names(file, text, message):
    with pytest.raises(ValueError, match=message):
        read_table(file(text))


def test_a_workbook_is_read_as_its_user_sees_it(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet("Data")
    for row in (["subject", "time", "value"], [7, 1, 0.5], [7, 2]):
        sheet.append(row)
    sheet["A2"].number_format = sheet["A3"].number_format = "000"
    book.save(path)
    assert read_curves(path).subjects == ("007",)
    assert_array_equal(read_curves(path).values.ravel(), [0.5, np.nan])

    book.copy_worksheet(sheet)["C3"] = "=C2*2"
    book.save(path)
    with pytest.raises(ValueError, match="'Data', 'Data Copy' with --sheet"):
        read_curves(path)
    with pytest.raises(ValueError, match=r"row 3, column 'value': '=C2\*2' is not a number"):
        read_curves(path, sheet="data copy")


def test_a_failed_write_keeps_the_earlier_file(file, tmp_path, monkeypatch):
    def fill_the_disk(descriptor):
        raise OSError(28, "No space left")

    path = file("earlier")
    monkeypatch.setattr("os.fsync", fill_the_disk)
    with pytest.raises(OSError, match="No space left.*data.csv"):
        write_table(pd.DataFrame({"label": ["a"]}), path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "text",
    [
        "1,.2,.3\n.2,1,.4\n.3,.4,1\n",
        "My matrix\nC,A,B,\n1,.3,.4,\n.3,1,.2,\n.4,.2,1,\n",
        "c,a,b\n1,.3,.4\n.3,1,.2\n.4,.2,1\n",
        ";c;a;b\nc;1;0,3;0,4\na;0,3;1;0,2\nb;0,4;0,2;1\n",
        '"","V1","V2","V3"\n"1",1,.2,.3\n"2",.2,1,.4\n"3",.3,.4,1\n',
    ],
)
def test_a_matrix_is_matched_to_the_replicates_by_label(file, text):
    expected = [[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]]
    assert_allclose(read_matrix(file(text), ["a", "b", "c"]), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0,0\n0,1,0\n0,0,1\n", "2 x 2 matrix"),
        ("a,z\n1,0\n0,1\n", "first row is 'a', 'z'"),
        (",a,b\nb,0,1\na,1,0\n", "same order"),
        ("1,NA\n0,1\n", "line 1, column 2: a number is missing"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(file, text, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(file(text), ["a", "b"])


def test_weights_are_a_row_or_a_column_of_the_right_length(file):
    assert_array_equal(read_vector(file("weight\n1\n2.5\n3\n"), 3), [1, 2.5, 3])
    assert_array_equal(read_vector(file("1,2.5,3\n"), 3), [1, 2.5, 3])
    with pytest.raises(ValueError, match="4 numbers"):
        read_vector(file("1,2.5,3\n"), 4)
