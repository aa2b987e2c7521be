"""Clock times, dates and negative times, in a header or a column, and series cut into days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCAWarning
from lvpca_ref.io import read_curves

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")

ANYWHERE = [
    ("08:45|09:00|09:15|10:00", [8.75, 9, 9.25, 10], "h"),
    ("8:45:00|9:00:00|9:00:36", [8.75, 9, 9.01], "h"),
    ("12:30 AM|11:00 AM|12:00 PM|1:30 PM", [0.5, 11, 12, 13.5], "h"),
    ("-00:30|00:00|00:30", [-0.5, 0, 0.5], "h"),
    ("0 days 23:30:00|1 days 00:00:00|1 days 00:30:00", [23.5, 24, 24.5], "h"),
    ("2023-12-30|2023-12-31|2024-01-02", [0, 1, 3], "days since 2023-12-30"),
    ("30/01/2024|31/01/2024|01/02/2024", [0, 1, 2], "days since 2024-01-30"),
    ("1/30/24|1/31/24|2/1/24", [0, 1, 2], "days since 2024-01-30"),
    ("30.01.2024|31.01.2024|01.02.2024", [0, 1, 2], "days since 2024-01-30"),
    ("30-Jan-2024|31-Jan-2024|01-Feb-2024", [0, 1, 2], "days since 2024-01-30"),
    ("2023-12|2024-01|2024-02", [0, 31, 62], "days since 2023-12-01"),
    ("Nov-23|Dec-23|Jan-24|Feb-24|Mar-24", [0, 30, 61, 92, 121], "days since 2023-11-01"),
    (
        "2024-01-31 23:30|2024-02-01|2024-02-01T00:30:00",
        [0, 0.5, 1],
        "hours since 2024-01-31 23:30:00",
    ),
    (
        "2024-03-31T01:00+01:00|2024-03-31T03:00+02:00|2024-03-31T04:00+02:00",
        [0, 1, 2],
        "hours since 2024-03-31 00:00:00 UTC",
    ),
    ("jan31|feb01|mar01", [31, 32, 60], "day of the year"),
    ("January|February|December", [1, 2, 12], "months"),
    ("-100ms|0ms|50ms", [-100, 0, 50], "ms"),
    ("0|30 min|1 h", [0, 30, 60], "min"),
]
IN_A_HEADER = [
    ("gl_23:30|gl_00:00|gl_00:30", [23.5, 24, 24.5], "h"),
    ("ch1_08:45|ch1_09:00|ch1_09:15", [8.75, 9, 9.25], "h"),
    ("ch1:1|ch1:10|ch1:11", [1, 10, 11], None),
    ("X08.45.00|X09.00.00|X09.15.00", [8.75, 9, 9.25], "h"),
    ("X11.00.AM|X12.00.PM|X1.30.PM", [11, 12, 13.5], "h"),
    ("X2023.12.30|X2023.12.31|X2024.01.02", [0, 1, 3], "days since 2023-12-30"),
    ("x2023_12_30|x2023_12_31|x2024_01_02", [0, 1, 3], "days since 2023-12-30"),
    ("X1.30.24|X1.31.24|X2.1.24", [0, 1, 2], "days since 2024-01-30"),
    (
        "X2024.01.31.23.00.00|X2024.02.01.00.00.00|X2024.02.01.01.00.00",
        [0, 1, 2],
        "hours since 2024-01-31 23:00:00",
    ),
    ("Nov|Dec|Jan", [11, 12, 13], "months"),
    ("t-3|t-2|t-1", [-3, -2, -1], None),
    ("X0|X1e.04|X2e.04", [0, 1e-4, 2e-4], None),
    ("x0|x0_5|x1", [0, 0.5, 1], None),
    ("X.1|X.2|X.3", [1, 2, 3], None),
    ("0.25|0.50|1.25", [0.25, 0.5, 1.25], None),
    ("2021|2022|2023", [2021, 2022, 2023], None),
]
GUESSED = [
    ("X.100|X.50|X0|X50", [-100, -50, 0, 50]),
    ("X.0.5|X.0.25|X.0.1", [-0.5, -0.25, -0.1]),
    ("Cz_.100|Cz_0|Cz_100", [-100, 0, 100]),
    ("t.2|t.1|t0|t1", [-2, -1, 0, 1]),
    ("X.100ms|X0ms|X100ms", [-100, 0, 100]),
    ("x_0_5|x0|x0_5", [-0.5, 0, 0.5]),
    ("X08.45|X09.00|X09.15", [8.75, 9, 9.25]),
    ("X23.30|X00.00|X00.30", [23.5, 24, 24.5]),
    ("x08_45|x09_00|x09_15", [8.75, 9, 9.25]),
    ("t0845|t0900|t0915", [8.75, 9, 9.25]),
    ("X20231230|X20231231|X20240101", [0, 1, 2]),
    ("X2023.11|X2023.12|X2024.01", [0, 30, 61]),
]


def wide(file, names):
    count = names.count("|") + 1
    return file(f"id,{names.replace('|', ',')}\na,{','.join(map(str, range(count)))}\n")


def long(file, names):
    rows = [f"a,{time},{k}\n" for k, time in enumerate(names.split("|"))]
    return file("id,time,value\n" + "".join(reversed(rows)))


@pytest.mark.parametrize(
    ("layout", "names", "times", "unit"),
    [(layout, *case) for layout in (wide, long) for case in ANYWHERE]
    + [(wide, *case) for case in IN_A_HEADER],
)
def test_times_are_read_as_they_were_meant(file, layout, names, times, unit):
    curves = read_curves(layout(file, names))
    assert (len(curves.variates), curves.time_unit) == (1, unit)
    assert_allclose(curves.times[0], times)
    assert_array_equal(curves.values.ravel(), range(len(times)))


@pytest.mark.parametrize(
    ("layout", "names", "times"),
    [(wide, *case) for case in GUESSED]
    + [
        (long, "22:00|23:00|00:00|01:00", [22, 23, 24, 25]),
        (long, "0|30|100|130|200", [0, 0.5, 1, 1.5, 2]),
        (long, "20231230|20231231|20240101", [0, 1, 2]),
    ],
)
def test_a_guessed_time_format_gives_a_warning(file, layout, names, times):
    with pytest.warns(LVPCAWarning, match="read as|past midnight"):
        curves = read_curves(layout(file, names))
    assert_allclose(curves.times[0], times)
    assert_array_equal(curves.values.ravel(), range(len(times)))


@pytest.mark.parametrize("layout", [wide, long])
def test_day_and_month_are_never_guessed(file, layout):
    path = layout(file, "01/01/2024|02/01/2024|03/01/2024")
    with pytest.raises(ValueError, match="day or the month first.*--date-format"):
        read_curves(path)
    assert_array_equal(read_curves(path, date_format="%d/%m/%Y").times[0], [0, 1, 2])
    assert_array_equal(read_curves(path, date_format="%m/%d/%Y").times[0], [0, 31, 60])


@pytest.mark.parametrize("names", ["08:00|soon|09:00", "2024-02-28|2024-02-30", "08:00|2024-01-01"])
def test_a_column_of_mixed_or_impossible_times_is_refused(file, names):
    with pytest.raises(ValueError, match="not all valid dates or clock times"):
        read_curves(long(file, names))


def test_curves_on_different_dates_count_from_their_own_start(file):
    stamps = {"a": "2020-01-01 08", "b": "2023-05-05 14"}
    rows = [f"{who},{hour}:{m},1\n" for who, hour in stamps.items() for m in ("00", "30")]
    with pytest.warns(LVPCAWarning, match="each curve's start"):
        assert_array_equal(read_curves(file("id,time,value\n" + "".join(rows))).times[0], [0, 0.5])


def test_units_come_from_the_names_of_the_columns(file):
    curves = read_curves(file("id,time_ms,value (µV)\na,1,5\na,2,6\nb,1,7\nb,2,9\n"))
    assert (curves.time_unit, curves.value_unit) == ("ms", "µV")
    assert (curves.standardize().time_unit, curves.standardize().value_unit) == ("ms", None)


@pytest.fixture
def series():
    """Readings every 5 minutes, off the grid. The value is 100 x the date + the hour."""
    starts = {"a": "2024-01-05 12:01:07", "b": "2021-06-20 00:03:40"}
    stamps = {who: pd.date_range(start, periods=576, freq="301s") for who, start in starts.items()}
    frame = pd.concat(pd.DataFrame({"id": who, "time": t}) for who, t in stamps.items())
    return frame.assign(gl=100 * frame["time"].dt.day + frame["time"].dt.hour)


@pytest.mark.parametrize("apart", [False, True])
def test_a_series_is_cut_into_days_at_midnight(file, series, apart):
    if apart:
        series = series.assign(date=series["time"].dt.date, time=series["time"].dt.time)
    path = file(series.sample(frac=1, random_state=0).to_csv(index=False))
    curves = read_curves(path, days=True, n_points=24, align="average")
    hours = np.arange(24)
    assert (curves.replicates, curves.time_unit) == (("1", "2", "3"), "h")
    assert_allclose(curves.times[0], hours + 0.5)
    assert_array_equal(curves.values[0, 0], np.where(hours >= 12, 500 + hours, np.nan))
    assert_array_equal(curves.values[:, 1], [600 + hours, 2100 + hours])

    with pytest.warns(LVPCAWarning, match="287 equal bins"):
        rows = read_curves(path, days=True, factors=["weekday"], exclude={"id": "b", "day": 3})
    found = rows.design.sort_values(["id", "day"])["weekday"]
    assert list(found) == ["Friday", "Saturday", "Sunday", "Sunday", "Monday"]


def test_days_in_utc_are_pointed_out(file):
    with pytest.warns(LVPCAWarning, match="in UTC"):
        read_curves(long(file, "2024-01-01T08:00:00Z|2024-01-01T09:00:00Z"), days=True)


def test_days_need_times_that_locate_midnight(file):
    text = "id,time,value\na,0,1\na,720,2\na,1440,3\na,2160,4\n"
    with pytest.raises(ValueError, match="--days needs time stamps"):
        read_curves(file(text), days=True)
    curves = read_curves(file(text.replace("time", "time (min)")), days=True)
    assert (curves.values.tolist(), curves.times[0].tolist()) == ([[[1, 2], [3, 4]]], [0, 12])


@pytest.mark.parametrize("layout", [wide, long])
def test_a_year_of_two_digits_is_not_silently_taken_for_the_day(file, layout):
    path = layout(file, "24-01-30|24-01-31|24-02-01")
    with pytest.raises(ValueError, match="year first.*--date-format"):
        read_curves(path)
    assert read_curves(path, date_format="%y-%m-%d").time_unit == "days since 2024-01-30"
    digits = read_curves(layout(file, "240130|240131|240201"), date_format="%y%m%d")
    assert_array_equal(digits.times[0], [0, 1, 2])
    with pytest.warns(LVPCAWarning, match="If it has the year first"):
        assert_array_equal(
            read_curves(layout(file, "30/01/24|31/01/24|01/02/24")).times, [[0, 1, 2]]
        )
