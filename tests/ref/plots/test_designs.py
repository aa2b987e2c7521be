"""Tables, plots and the report of nested and crossed designs."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, plots
from lvpca_ref._report import _figures, render_report
from lvpca_ref._report._conclusions import close_eigenvalues
from lvpca_ref.io import write_results
from lvpca_ref.io._results import scores_table

from .test_plots import line
from .test_report import Page

FIXED = {"gamma": 0.1, "alpha": 0.0, "lam": 0.0}
SITES = ["Fp1", "T3", "Cz", "T4", "O2", "O1", "Pz"]


def fitted(curves, **settings):
    with warnings.catch_warnings(action="ignore"):
        return LVPCA(**FIXED, **settings).fit(curves)


@pytest.fixture(scope="module")
def rows():
    """Speakers by words by sites. Its factors are named like columns of scores.csv."""
    labels = [range(1, 9), [f"w{k}" for k in range(6)], SITES]
    design = pd.MultiIndex.from_product(labels, names=["level", "score", "site"]).to_frame(False)
    design["group"] = np.where(design["level"] > 4, "b", "a")
    rng, t = np.random.default_rng(0), np.linspace(0, np.pi, 8)
    Y = rng.normal(size=8)[design["level"] - 1, None] * np.sin(t) + rng.normal(0, 0.3, (336, 8))
    Y += rng.normal(size=(336, 1)) * np.cos(t) + 3 * (design[["site"]] == "T3").to_numpy()
    Y[5] = np.nan
    return Curves.from_rows(Y[:, None], design, replicate="site", time_unit="s", value_unit="µV")


@pytest.fixture(scope="module")
def crossed(rows):
    counts = {"level": 1, "replicate": 1}
    return fitted(rows, n_components=counts, levels="level + score", mean="group * site")


def test_each_score_stands_beside_the_labels_of_its_unit(crossed, rows):
    table = scores_table(crossed.levels_)
    factors = ["level_label", "score_label", "site", "group"]
    assert list(table) == ["level", *factors, "component", "score", "standard_error"]
    lowest = table[table["level"] == "replicate"]
    assert lowest[factors].to_numpy().tolist() == rows.design.drop(5).astype(str).values.tolist()
    assert_allclose(lowest["score"], np.delete(crossed.transform(rows)[:, -1], 5), atol=1e-9)
    top = table[table["level"] == "level"]
    assert top[factors].to_numpy().tolist() == [[str(k), "", "", ""] for k in range(1, 9)]
    pd.testing.assert_frame_equal(scores_table(crossed.predict_levels(rows)), table, atol=1e-9)


def test_the_files_of_a_crossed_design_without_subjects(crossed, rows, tmp_path):
    assert not len(crossed.levels_["score"].components)
    write_results(crossed, rows, tmp_path)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "effects.csv", dtype={"variate": str}), crossed.effects_
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["n_subjects"] is None and not (tmp_path / "rho.csv").exists()
    assert [level["n_units"] for level in summary["levels"].values()] == [8, 6, 335]
    assert summary["variance_shares"] == crossed.variance_shares_
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(link.startswith("data:") or link[1:] in page.ids for link in page.links)
    texts = page.images["Fixed effects with their intervals"]
    assert {"time (s)", "effect (µV)"} < set(texts)
    assert any(text.startswith("group[b] vs a") for text in texts)
    assert set(summary["effects"][1:]) < set(page.images["All fixed effects"])
    assert all(level.stopped in page.text for level in crossed.levels_.values())
    order = ["What can be believed", "Warnings and notes", "Fixed terms"]
    assert sorted(order, key=page.text.index) == order


def test_an_effect_is_drawn_with_two_standard_errors(crossed):
    (ax,) = plots.plot_effects(crossed, "group[b]", multiple=2)
    effect = crossed.effects_.query("term == 'group[b]'")
    x, y = line(ax, "estimate")
    assert_allclose(y, effect["estimate"])
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    assert_allclose(corners.max().loc[x] - y, 2 * effect["std_error"])
    assert_allclose(y - corners.min().loc[x], 2 * effect["std_error"])
    ratios = plots.plot_effect_ratios(crossed).collections[0].get_array()
    assert_allclose(ratios[0], effect["estimate"] / effect["std_error"])


def test_a_contrast_is_drawn_with_its_band(crossed):
    effect = crossed.contrast({"intercept": 1, "group[b]": 1})
    (ax,) = plots.plot_effects(crossed, effect)
    x, _ = line(ax, "estimate")
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    assert_allclose([corners.min().loc[x], corners.max().loc[x]], effect[["lower", "upper"]].T)


def test_means_by_a_factor_are_those_of_balanced_data(rows):
    data = rows.without(score="w0")
    model = fitted(data, n_components=1, levels="level", mean="group * site")
    ax = plots.plot_means(model, "group")
    assert_allclose(line(ax, "group b")[1], data.rows[data.design["group"] == "b"].mean(axis=0))
    peak = plots.plot_fixed_effects(model).images[0].norm.vmax
    assert peak == pytest.approx(data.rows[data.design["site"] == "T3"].mean() - data.rows.mean())
    with pytest.raises(ValueError, match="no mean for each electrode"):
        plots.plot_fixed_effects(fitted(data, n_components=1, levels="level"))


def test_the_bars_are_the_shares_of_variance(crossed):
    bars = plots.plot_shares(crossed).containers[0]
    assert_allclose([bar.get_width() for bar in bars], [*crossed.variance_shares_.values()])


@pytest.mark.parametrize("levels", ["level + score", "level / score"])
def test_a_curve_is_found_by_its_labels_and_fitted_as_among_all(rows, levels):
    model = fitted(rows, n_components=1, levels=levels)
    new = rows.with_values(rows.values[::-1])
    ax = plots.plot_fit(model, new, replicate="Cz", where={"level": 2, "score": "w1"})
    assert_allclose(line(ax, "observed")[1], new.rows[42 + 7 + 2])
    assert_allclose(line(ax, "fitted")[1], model.reconstruct(new).rows[42 + 7 + 2], atol=1e-9)
    with pytest.raises(ValueError, match="no column 'subject'"):
        plots.plot_fit(model, rows, subject="S1")


def test_plot_fit_takes_the_parts_of_curves_that_transform_takes(model, curves):
    values = curves.to_array()[3:5, 2:3, [2, 0], ::2]
    part = Curves(values, ["x", "y"], ["Cz"], ["beta", "theta"], curves.times[0][::2])
    x, y = line(plots.plot_fit(model, part, "y"), "observed")
    assert_allclose(y, values[1, 0, ::-1].ravel())
    assert np.floor(x).tolist() == [0] * 6 + [2] * 6
    flat = plots.plot_fit(model, curves.values[:2], 2, "T3")
    assert_allclose(line(flat, "observed")[1], curves.values[1, 1])


def test_large_data_are_not_reconstructed_to_pick_three_curves(model, curves, monkeypatch):
    sizes, reconstruct = [], LVPCA.reconstruct

    def counted(self, data):
        sizes.append(data.values.size)
        return reconstruct(self, data)

    monkeypatch.setattr(LVPCA, "reconstruct", counted)
    monkeypatch.setattr(_figures, "draw", lambda *_: None)
    monkeypatch.setitem(_figures.LIMITS, "values", 1000)
    render_report(model, curves)
    assert 0 < sum(sizes) <= 1000 < curves.values.size


def test_equal_eigenvalues_are_told_apart_in_one_sample_of_twenty():
    rng = np.random.default_rng(0)
    samples = [np.cov(rng.normal(size=(3, 60)) * [[1], [1], [0.2]]) for _ in range(1000)]
    found = [close_eigenvalues(np.linalg.eigvalsh(K)[::-1], 60) for K in samples]
    assert 30 <= found.count([]) <= 75
    assert found.count([]) + found.count([[1, 2]]) == 1000
