"""Where the default finds few zeros, the report and the terminal also give localized components."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from lvpca_ref import LVPCA, Curves, plots, simulate
from lvpca_ref._cli import main
from lvpca_ref.io import write_results

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def brownian(P=24, seed=0):
    rng = np.random.default_rng(seed)
    paths = rng.standard_normal((60, 1, 1, P)).cumsum(axis=3) / np.sqrt(P)
    return Curves(paths + 0.05 * rng.standard_normal(paths.shape))


def fit(flags=""):
    result = CliRunner().invoke(main, f"fit data.csv --out out -q {flags}")
    assert result.exit_code == 0, result.output
    return result.stdout, json.loads(Path("out/summary.json").read_text())


@pytest.mark.parametrize("P", [24, 220])
def test_the_flags_that_are_named_give_the_price_that_is_stated(P, no_drawing):
    brownian(P).to_frame().to_csv("data.csv", index=False)
    printed, summary = fit()
    assert summary["levels"]["subject"]["share_of_zeros"] < 0.25
    price = re.search(r"\d+% zeros for \d+% of the variance", printed)[0]
    flags = re.search(r"the fit's own, add (.*)\.", printed)[1]
    assert ("--resolution" in flags) == (P > 200)

    printed, summary = fit(flags)
    level = LVPCA.load("out/model.npz").subject_
    assert price == (
        f"{np.mean(level.components == 0):.0%} zeros for {level.variance_kept:.0%} of the variance"
    )
    assert price in printed and summary["localized"] is None


def test_the_report_draws_them_and_says_what_their_zeros_mean():
    curves = brownian()
    write_results(LVPCA(2).fit(curves), curves, "out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert 'alt="Localized components of the subject level"' in page
    assert "a part that the component can do without" in page


def test_other_curves_than_the_fits_are_not_localized_in_its_name(monkeypatch):
    monkeypatch.setattr("lvpca_ref._report._figures.draw", lambda *_: None)
    write_results(LVPCA(1).fit(brownian()), brownian(seed=1), "out")
    assert json.loads(Path("out/summary.json").read_text())["localized"]["levels"] == {}


def test_components_that_are_local_already_get_no_second_set(no_drawing):
    Curves(simulate(60, 1, 15, random_state=0).Y).to_frame().to_csv("data.csv", index=False)
    printed, summary = fit("--components 1")
    assert summary["localized"] is None and "--select" not in printed


def test_the_plot_of_the_price_has_the_points_of_separate_fits():
    curves, values = brownian(), [0.9, 0.6]
    ax = plots.plot_localization(LVPCA(2).fit(curves), curves, values, ax=Figure().subplots())
    levels = [LVPCA(2, select="rfve", rfve=value).fit(curves).subject_ for value in values]
    expected = [(level.variance_kept, np.mean(level.components == 0)) for level in levels]
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), expected)


def test_an_extreme_score_is_labelled_with_all_that_names_its_curve():
    labels = [[f"P{i}" for i in range(12)], ["Mon", "Tue", "Wed", "Thu", "Fri"]]
    table = pd.MultiIndex.from_product(labels, names=["id", "day"]).to_frame(index=False)
    values = brownian().rows.copy()
    values[17] += 9
    model = LVPCA(2, levels="id").fit(Curves.from_rows(values[:, None], table.assign(age=40.0)))
    ax = plots.plot_scores(model, "replicate", ax=Figure().subplots())
    assert "P3, Wed" in [text.get_text() for text in ax.texts]
