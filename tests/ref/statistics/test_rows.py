"""Curves as rows with a table of factors."""

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import Curves


@pytest.fixture
def curves():
    index = pd.MultiIndex.from_product([["m1", "m2", "m10"], ["a", "b"], ["1", "2"]])
    design = index.to_frame(index=False, name=["mouse", "session", "trial"])
    design.insert(2, "dose", np.repeat([0.5, 1, 2], 4))
    values = np.random.default_rng(0).normal(size=(12, 2, 6))
    return Curves.from_rows(values, design, subject="mouse", replicate="trial")


def read(frame):
    return Curves.from_frame(frame, "mouse", "trial", factors=["session", "dose"])


def test_the_long_table_gives_the_curves_back_in_any_order(curves):
    again = read(curves.to_frame().sample(frac=1, random_state=0))
    np.testing.assert_array_equal(again.values, curves.values)
    assert again.design.to_dict() == curves.design.to_dict()
    assert again.subjects == ("m1", "m2", "m10") and again.replicates == ("1", "2")


@pytest.mark.parametrize("rows", [[3], [3, 4, 5], slice(None)])
def test_a_covariate_may_not_vary_within_a_curve(curves, rows):
    frame = curves.to_frame()
    frame.loc[rows, "dose"] += 1 + frame["time"]
    with pytest.raises(ValueError, match="'dose' varies within a curve"):
        read(frame)


def test_a_covariate_may_not_be_missing(curves):
    frame = curves.to_frame()
    frame.loc[7, "dose"] = np.nan
    with pytest.raises(ValueError, match="'dose' is empty .* row 7"):
        read(frame)


def test_curves_with_their_own_times_are_told_apart_by_a_factor(curves):
    frame = curves.to_frame()
    frame["time"] = np.random.default_rng(1).random(len(frame))
    assert len(read(frame).values) == 12


def test_binning_and_scaling_keep_the_factors(curves):
    binned = curves.bin(3)
    np.testing.assert_allclose(binned.values, curves.values.reshape(12, 6, 2).mean(axis=2))
    assert binned.standardize().design.equals(curves.design)


def test_curves_are_left_out_by_label(curves):
    np.testing.assert_array_equal(curves.without(mouse="m1", trial=2).values[1], curves.values[2])
    assert curves.without(subject="m2").subjects == ("m1", "m10")
    array = Curves(curves.values.reshape(3, 4, 2, 6))
    assert array.without(subject=2).subjects == ("1", "3")
    assert np.argwhere(~array.without(subject=2, replicate=4).observed).tolist() == [[1, 3]]
    with pytest.raises(ValueError, match="No curve has"):
        curves.without(mouse="m3")
