"""Days, changes of the clock, missing codes, non-wear and sampling rates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCAWarning
from lvpca_ref.io import read_curves

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")

HOURS, NAN = np.arange(24.0), np.nan


def series(start="2024-03-04", zone=None, periods=72):
    """Hourly readings whose values count from 1."""
    stamps = pd.date_range(start, periods=periods, freq="h", tz=zone)
    return pd.DataFrame({"id": "a", "time": stamps, "value": np.arange(1.0, periods + 1)})


@pytest.mark.parametrize("form", ["offsets", "local", "parquet"])
def test_the_hour_that_comes_twice_is_averaged(file, form):
    frame = series("2024-10-26", "Europe/Amsterdam", periods=49)
    if form == "local":
        frame["time"] = frame["time"].dt.tz_localize(None)
    path = file(frame.to_parquet() if form == "parquet" else frame.to_csv(index=False))
    with pytest.warns(LVPCAWarning, match="twice on 2024-10-27"):
        days = read_curves(path, days=True).rows
    assert_array_equal(days, [1 + HOURS, [25, 26, 27.5, *range(29, 50)]])
    if form == "local":
        with pytest.raises(ValueError, match="clocks go back"):
            read_curves(path)
    else:
        assert_array_equal(read_curves(path).times[0], range(49))


def test_a_repeated_reading_on_another_night_is_still_refused(file):
    frame = series("2024-10-21")
    with pytest.raises(ValueError, match="uplicate rows"):
        read_curves(file(pd.concat([frame, frame[2:3]]).to_csv(index=False)), days=True)


def test_utc_is_pointed_out_and_a_time_zone_gives_local_days(file):
    frame = series(zone="America/Los_Angeles")
    path = file(frame.assign(time=frame["time"].dt.tz_convert("UTC")).to_csv(index=False))
    with pytest.warns(LVPCAWarning, match="in UTC.*--time-zone"):
        read_curves(path, days=True)
    local = read_curves(path, days=True, time_zone="America/Los_Angeles")
    assert_array_equal(local.rows.ravel(), frame["value"])


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_day_may_begin_at_another_hour(file, layout):
    frame, options = series(), {}
    if layout == "wide":
        frame = pd.DataFrame(frame["value"].to_numpy().reshape(3, 24)).add_prefix("count_")
        frame = frame.assign(id="a", date=["2024-03-04", "2024-03-05", "2024-03-06"])
        options = {"rate": "1/h", "first_time": "00:00"}
    path = file(frame.to_csv(index=False))
    curves = read_curves(path, days=True, day_start="04:00", factors=["weekday"], **options)
    design = curves.design.sort_values("day")
    assert list(design["weekday"]) == ["Sunday", "Monday", "Tuesday", "Wednesday"]
    assert_array_equal(curves.times[0], 4 + HOURS)
    assert_array_equal(curves.rows[design.index].ravel(), [*[NAN] * 20, *range(1, 73), *[NAN] * 4])


def test_only_long_runs_of_zeros_are_missing_also_across_midnight(file):
    frame = series().assign(steps=0.0)
    frame.loc[[5, 6, 22, 23, 24, 60, 61, 62], "value"] = 0
    frame.loc[61, "steps"] = 9  # The device was worn, by another variate.
    path = file(frame.sample(frac=1, random_state=0).to_csv(index=False))
    curves = read_curves(path, value=["value", "steps"], days=True, nonwear="180min")
    for variate in curves.to_array()[0].transpose(1, 0, 2):
        assert np.flatnonzero(np.isnan(variate)).tolist() == [22, 23, 24]


def test_a_day_with_too_little_wear_is_left_out(file):
    frame = series()
    frame.loc[0:13, "value"] = 0  # That leaves 10 hours on the first day, and 9 on the second.
    frame.loc[30:44, "value"] = -1
    options = {"days": True, "nonwear": "2h", "missing": -1, "min_wear": "10h"}
    assert read_curves(file(frame.to_csv(index=False)), **options).replicates == ("1", "3")


def test_missing_codes_may_be_numbers_or_words(file):
    path = file("id,time,value\na,1,-999.0\na,2,Low\na,3,5\n")
    assert_array_equal(read_curves(path, missing=[-999, "Low"]).rows, [[NAN, NAN, 5]])


def test_an_array_takes_the_same_options(tmp_path):
    np.save(tmp_path / "a.npy", [[1, 0, 0, 2, -9], [0, 0, 0, 3, 4], [0, 0, 0, 0, 5]])
    options = {"rate": "1/30s", "missing": -9, "nonwear": "1.5min", "min_wear": "1min"}
    curves = read_curves(tmp_path / "a.npy", axes="subject,time", **options)
    assert_array_equal(curves.rows, [[1, 0, 0, 2, NAN], [NAN, NAN, NAN, 3, 4], [NAN] * 5])
    assert (curves.times[0].tolist(), curves.time_unit) == ([0, 30, 60, 90, 120], "s")


@pytest.mark.parametrize(
    ("rate", "first", "times", "unit"),
    [
        (250, "-200ms", [-0.2, -0.196, -0.188], "s"),
        ("2/min", None, [0, 0.5, 1.5], "min"),
        ("1/15min", "04:00", [4, 4.25, 4.75], "h"),
    ],
)
def test_a_rate_gives_numbered_columns_their_times(file, rate, first, times, unit):
    curves = read_curves(file("id,y_1,y_2,y_4\na,1,2,3\n"), rate=rate, first_time=first)
    assert_allclose(curves.times[0], times)
    assert curves.time_unit == unit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nonwear": 90}, "give --nonwear a unit"),
        ({"min_wear": "soon"}, "--min-wear must be a time"),
        ({"min_wear": "100h"}, "no curve has 100h"),
        ({"day_start": 4}, "needs --days"),
        ({"rate": 250}, "times of their own"),
        ({"first_time": 0}, "needs --rate"),
        ({"time_zone": "Europe/Atlantis"}, "no time zone"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(file, options, message):
    with pytest.raises(ValueError, match=message):
        read_curves(file(series().to_csv(index=False)), **options)
