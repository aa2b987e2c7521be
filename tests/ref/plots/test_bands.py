"""The result of `bootstrap` in the files, the plots and the report."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, bootstrap, plots
from lvpca_ref._cli import main
from lvpca_ref._report import _figures, render_report
from lvpca_ref.io import read_curves

from .test_plots import line
from .test_report import Page

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


@pytest.fixture(scope="module")
def found(model, curves):
    with warnings.catch_warnings(action="ignore"):
        return bootstrap(model, curves, 4, verbose=False)


def with_subject_level(found, **fields):
    return replace(
        found, levels=found.levels | {"subject": replace(found.levels["subject"], **fields)}
    )


def test_the_band_is_drawn_and_each_zero_is_shaded_by_its_stability(model, found):
    zeros, selected = np.flatnonzero(model.subject_.components[0] == 0), np.zeros((2, 36))
    selected[0, zeros] = [0.1, 0.11, 0.5, *[0.51] * (len(zeros) - 3)]
    shaded = with_subject_level(found, selected=selected)
    (ax,) = plots.plot_components(model, "subject", 1, bootstrap=shaded)
    x = line(ax, "component")[0]
    for label, count in (("90%", 1), ("50%", 3), ("zero in under", len(zeros))):
        assert_allclose(line(ax, label)[0], x[zeros[:count]])
    corners = np.vstack([path.vertices for path in ax.collections[0].get_paths()])
    ends = pd.DataFrame(corners).groupby(0)[1].agg(["min", "max"]).loc[x]
    assert_allclose(ends.T, [found.levels["subject"].lower[0], found.levels["subject"].upper[0]])


def test_the_bands_of_another_fit_are_refused(model, found):
    level = found.levels["subject"]
    with pytest.raises(ValueError, match="another fit"):
        plots.plot_components(model, bootstrap=with_subject_level(found, lower=level.lower + 9))


def test_the_page_opens_with_the_split_half_agreement(model, found, monkeypatch):
    monkeypatch.setattr(_figures, "draw", lambda *_: None)
    found = with_subject_level(found, agreement=np.array([0.95, 0.4]), ties=())
    page = Page(render_report(model, bootstrap=found))
    opening = page.text[: page.text.index("Warnings and notes")]
    assert "(cosine 0.9 or more) on subject component 1" in opening
    assert "(under 0.7) on subject component 2" in opening
    tie = with_subject_level(found, ties=((0, 1),), span_agreement=np.array([0.83, 0.83]))
    tied = Page(render_report(model, bootstrap=tie)).text
    assert "Only the span of tied components is determined" in tied and "Tied with" in tied
    assert "0.83 (span)" in tied and "on subject component" not in tied
    assert "zeros are stable" in opening and "unrelated to the score" in opening
    assert "{:.3g} to {:.3g}".format(*found.levels["replicate"].eigenvalues[1]) in page.text


def test_the_command_writes_the_bands_even_if_a_level_is_too_small_to_halve(curves, tmp_path):
    design = curves.design.assign(site=np.arange(150) // 50)
    values = curves.rows + design[["site"]].to_numpy()
    data = Curves.from_rows(values, design, curves.variates, curves.times)
    data.to_frame().to_csv(tmp_path / "data.csv", index=False)
    flags = "--levels site/subject --components 1 --gamma 1 --alpha 0 --lam 0.05"
    paths = [str(tmp_path / "data.csv"), "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(main, ["fit", *paths, *flags.split(), "--bootstrap", "6"])
    assert result.exit_code == 0, result.output
    assert "Resampling 100%" in result.stderr and "split-half cosine" in result.stdout

    model = LVPCA.load(tmp_path / "out/model.npz")
    data = read_curves(tmp_path / "data.csv", factors=["site", "subject"])
    expected = bootstrap(model, data, 6, verbose=False).levels["site:subject"]
    bands = pd.read_csv(tmp_path / "out/bands.csv")
    assert list(bands) == ["level", "component", "variate", "time", "lower", "upper", "selected"]
    own = bands.query("level == 'site:subject'")[["lower", "upper", "selected"]]
    assert_allclose(own.T, np.vstack([expected.lower, expected.upper, expected.selected]))
    summary = json.loads((tmp_path / "out/summary.json").read_text(), parse_constant=pytest.fail)
    site, subject, _ = (level["components"][0] for level in summary["levels"].values())
    assert_allclose(subject["eigenvalue_interval"], expected.eigenvalues[0])
    assert site["eigenvalue_interval"] == [None, None] and site["share_of_stable_zeros"] is None
    page = Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert "No two halves could be compared at the site level" in page.text
    assert "nan" not in page.text.replace("%", " ").split() + result.stdout.split()
    assert "95% band" in page.images["Components of the replicate level"]
