"""Factors, exclusions, averages, the order of variates, and bins."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import Curves, LVPCAWarning
from lvpca_ref.io import read_curves, read_table

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")

TRIALS = "subject,trial,channel,age,time,value\n" + "".join(
    f"{subject},{trial},{channel},{age},{t},{age + trial + t}\n"
    for subject, age in (("a", 20), ("b", 40))
    for trial in (0, 2)
    for channel in ("Cz", "X")
    for t in (0, 10)
)


def test_factors_are_kept_and_an_electrode_is_the_replicate_among_them(file):
    left_out = [{"channel": "X"}, {"subject": "b", "trial": 0}]
    curves = read_curves(file(TRIALS), factors=["trial", "channel", "age"], exclude=left_out)
    assert curves.roles == {"subject": "subject", "replicate": "channel"}
    assert curves.design.to_numpy().tolist() == [
        ["a", 0, 20, "Cz"],
        ["a", 2, 20, "Cz"],
        ["b", 2, 40, "Cz"],
    ]
    assert curves.rows.tolist() == [[20, 30], [22, 32], [42, 52]]
    with pytest.raises(ValueError, match="no row has the labels {'channel': 'Y'}"):
        read_curves(file(TRIALS), replicate="channel", exclude=[{"channel": "Y"}])


def test_repeated_rows_are_averaged_only_on_request(file):
    with pytest.raises(ValueError, match="differ in 'trial'.*--average"):
        read_curves(file(TRIALS), replicate="channel")
    curves = read_curves(file(TRIALS + "a,4,Cz,20,0,NA\n"), replicate="channel", average=True)
    assert curves.values[:, 0].tolist() == [[21, 31], [41, 51]]


def test_each_row_of_a_wide_table_is_a_curve_of_a_crossed_design(file):
    rows = ["p,u,1,2,3\n", "p,u,4,5,6\n", "q,u,7,8,9\n"]
    for order in (rows, rows[::-1]):
        with pytest.warns(LVPCAWarning, match="numbered as replicates"):
            curves = read_curves(
                file("speaker,word,x_1,x_2,x_3\n" + "".join(order)), factors=["speaker", "word"]
            )
        assert curves.rows[:, 0].tolist() == [1, 4, 7]


def test_variates_keep_the_order_that_the_user_gives(file):
    path = file("id,time,alpha,theta\na,1,1,2\n")
    assert read_curves(path, value=["theta", "alpha"]).values.ravel().tolist() == [2, 1]
    path = file("id,band,time,value\na,alpha,1,1\na,theta,1,2\n")
    assert read_curves(path, variates=["theta", "alpha"]).values.ravel().tolist() == [2, 1]
    frame = pd.read_csv(path).astype({"band": pd.CategoricalDtype(["theta", "alpha"])})
    assert Curves.from_frame(frame, "id", None, "band").variates == ("theta", "alpha")


def test_binning_curves_with_their_own_times_keeps_their_variance():
    rng = np.random.default_rng(0)
    t, level = rng.uniform(0, 24, (60, 100)), rng.normal(0, 10, 60)
    frame = pd.DataFrame({"subject": np.arange(6000) // 100, "time": t.ravel()})
    frame["value"] = (level[:, None] + 30 * t).ravel()
    binned = Curves.from_frame(frame, replicate=None, variate=None).bin(12)
    assert_allclose(binned.times[0], np.arange(1, 24, 2), atol=0.02)
    errors = binned.rows - level[:, None] - 30 * binned.times[0]
    # Plain averages would be off by 6, from where a curve's times fall within a steep bin.
    assert np.nanstd(errors[:, 1:-1]) < 1.5


def test_binning_does_not_move_a_group_that_is_measured_less_often():
    values = np.repeat([[0.0], [10.0]], [6, 4], axis=0) + np.arange(12.0) ** 2
    expected = values.reshape(10, 4, 3).mean(axis=2)
    values[6:, 1::3] = np.nan
    assert_allclose(Curves(values[:, None, None]).bin(4).rows, expected, atol=1e-6)


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_a_stored_array_is_read_without_a_copy(tmp_path, save):
    Y = np.random.default_rng(0).normal(size=(400, 5, 1, 1000))
    save(tmp_path / "a", Y)
    tracemalloc.start()
    curves = read_curves(next(tmp_path.iterdir()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * Y.nbytes
    assert_array_equal(curves.to_array(), Y)


def test_real_glucose_days_have_the_means_that_pandas_finds(data_dir):
    table = read_table(data_dir / "glucose.rda")
    assert table["time"][0] == "2014-02-03 03:42:12"  # As R prints it.
    quarter = pd.to_datetime(table["time"], format="ISO8601").dt.floor("15min")
    expected = table.groupby(["id", quarter])["gl"].mean()
    curves = read_curves(
        data_dir / "glucose.rda", value="gl", days=True, n_points=96, align="average"
    )
    assert curves.observed.sum() == 152
    assert_allclose(curves.values[~np.isnan(curves.values)], expected)


def test_factors_that_look_like_numbers_are_not_merged(file):
    path = file("id,litter,pen,y_1,y_2,y_3\na,1.1,2.50,1,2,3\nb,1.10,NA,4,5,6\n")
    with pytest.warns(LVPCAWarning, match="'1.10' and '1.1' are kept apart"):
        assert list(read_curves(path, factors=["litter"]).design["litter"]) == ["1.1", "1.10"]
    only_a = read_curves(path, labels=["pen"], exclude={"id": "b"})
    assert list(only_a.design["pen"]) == ["2.50"]
    with pytest.raises(ValueError, match="'pen' is empty"):
        read_curves(path, labels=["pen"])
