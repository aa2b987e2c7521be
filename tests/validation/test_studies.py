import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lvpca_ref import simulate
from validation.pages import RESULTS_PAGE, ROOT, refresh_page
from validation.study import Estimate, settings, summarize, truth_tables
from validation.study.__main__ import main
from validation.study.claims import claims
from validation.study.published import PUBLISHED
from validation.study.registry import ESTIMATORS, SETTINGS, estimator, setting
from validation.study.spot_check import differences
from validation.study.studies import STUDIES
from validation.study.tables import against_best_row, beside_published, cost_of_gaps, three_recipes

PAGE = ROOT / RESULTS_PAGE


def test_the_tiny_study_runs_and_publishes_nothing(tmp_path, monkeypatch):
    monkeypatch.setitem(STUDIES, "tiny", replace(STUDIES["tiny"], n_seeds=1))
    result = CliRunner().invoke(main, ["tiny", "--runs", tmp_path / "runs", "--root", tmp_path])
    assert result.exit_code == 0, result.output
    assert "Certified: 2 of 2" in result.stdout
    errors = re.findall(r"^\| (?:paper|recommended) \| ([\d.]+)", result.stdout, re.MULTILINE)
    assert len(errors) == 2
    assert max(map(float, errors)) < 2, "a random direction has an error of about 10"
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]


def test_one_function_enters_the_tables_and_only_a_full_study_is_published(tmp_path, monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "others", {})
    monkeypatch.setitem(SETTINGS, "others", {})
    monkeypatch.setitem(STUDIES, "others", replace(STUDIES["others"], n_seeds=6))
    setting("first", "others")(settings.small)

    @setting("second", "others")
    def quiet(seed):
        return simulate(10, n_points=17, noise_variance=0.1, random_state=seed)

    @estimator("flat lines", "others")
    def flat(Y):
        return Estimate(np.ones((3, 51)), np.ones((3, 51)))

    estimator("the same", "others")(flat)
    page = tmp_path / RESULTS_PAGE
    page.parent.mkdir(parents=True)
    shutil.copy(PAGE, page)
    arguments = ["others", "--runs", tmp_path / "runs", "--root", tmp_path]
    assert CliRunner().invoke(main, [*arguments, "--seeds", "2"]).exit_code == 0
    assert page.read_text() == PAGE.read_text()
    assert CliRunner().invoke(main, arguments).exit_code == 0
    # A constant is orthogonal to the sine: sqrt(2 * 51) = 10.10.
    details = (tmp_path / "validation/results/others.md").read_text()
    assert re.search(r"\| second \| flat lines \|.* 10.10 \[10.10, 10.10\]", details)
    assert "| second | 1.00 [1.00, 1.00] |" in page.read_text()
    assert set(pd.read_csv(tmp_path / "validation/results/others.csv").runs) == {6}


def test_a_refresh_touches_only_its_block(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- begin x -->old<!-- end x -->\nb")
    refresh_page(page, {"x": r"\1"})
    assert page.read_text() == "a\n<!-- begin x -->\n\n\\1\n\n<!-- end x -->\nb"
    with pytest.raises(ValueError, match="begin y"):
        refresh_page(page, {"x": "new", "y": "new"})
    assert "new" not in page.read_text()


def test_every_study_is_complete_and_each_table_stands_once_in_the_docs():
    assert set(ESTIMATORS) == set(SETTINGS) == set(STUDIES)
    for name in set(STUDIES) - {"tiny"}:
        page = (ROOT / STUDIES[name].page).read_text()
        found = re.findall(f"<!-- begin {name} (.*?) -->", page)
        assert sorted(found) == sorted([*STUDIES[name].tables, "source"])


def like_the_paper():
    """Runs whose every data set gives exactly the published medians."""
    wide = pd.concat([table.add_prefix(f"{name}_") for name, table in PUBLISHED.items()], axis=1)
    for name in PUBLISHED["error"]:
        wide[f"bias_{name}"] = [0.01] * 4 + [0.085 if name[0] == "z" else -0.1] * 4
    runs = [wide.assign(setting="s", seed=seed, seconds=1) for seed in range(6)]
    return pd.concat(runs).reset_index(names="estimator")


def test_the_published_figures_bear_out_the_claims_and_others_do_not():
    runs = like_the_paper()
    assert set(claims(runs).verdict) == {"holds"}
    runs.loc[runs.estimator == "(α, λ, ρ)", "error_z3"] = 12
    failed = claims(runs).query("verdict != 'holds'").claim
    assert len(failed) == 4
    assert failed.str.contains("z3").all()


def test_only_cells_more_than_a_quarter_off_are_marked():
    runs = like_the_paper()
    runs[["error_z1", "error_z2", "error_z3"]] *= [1.27, 1.24, 0.74]
    table = beside_published(runs, "error").set_index("estimator")
    assert [column.str.startswith("**").sum() for _, column in table.items()] == [8, 0, 8, 0, 0, 0]
    ratio = against_best_row(runs[runs.estimator == "(α, λ, ρ)"])["error ratio"].iloc[1]
    assert ratio.startswith(f"{(1.27 * 1.24 * 0.74) ** (1 / 6):.2f}")


def test_the_cost_of_gaps_compares_each_data_set_with_itself():
    sizes = np.random.default_rng(0).uniform(1, 9, (6, 12))
    names = [f"{what}_{name}" for what in ("error", "eigenvalue") for name in PUBLISHED["error"]]
    whole = pd.DataFrame(sizes, columns=names)
    runs = pd.concat([whole.assign(setting="a"), (0.8 * whole).assign(setting="b")])
    assert cost_of_gaps(runs.assign(estimator="e")).w2.tolist() == ["0.80", "20.0%", "100%"]


def test_a_rare_failure_to_localize_shows_in_the_mean_error_and_not_in_the_median():
    common = {"setting": "local", "seed": range(10), "specificity_w1": 0.8, "zeroed_z1": 0}
    ours = {"estimator": "recommended", "error_z1": [1] * 9 + [11]}
    ours["specificity_z1"] = [1] * 9 + [0.7]
    smooth = {"estimator": "smoothing alone", "error_z1": 4}
    runs = pd.concat([pd.DataFrame(common | part) for part in (ours, smooth)], ignore_index=True)
    row = truth_tables.components(runs).iloc[0]
    assert row["error ratio"].startswith("0.25")
    assert (row["ratio of mean errors"], row["levels not localized"]) == ("0.50", "5%")


@pytest.mark.parametrize("label", ["recommended", "no rule for ties"])
def test_the_ablation_assumes_no_more_uncorrelated_pairs_than_its_truths_have(label):
    truth = SETTINGS["ideas"]["local"](1000)
    rho = ESTIMATORS["ideas"][label](truth.Y).rho_
    # Only replicates three apart are uncorrelated. Those two apart correlate by 0.3.
    assert min(rho[0, 2], rho[1, 3]) > 0.1


def test_the_settings_are_what_their_labels_say():
    whole, gaps = settings.paper_setting(3).Y, settings.with_gaps(3).Y
    absent = np.isnan(gaps).all(axis=(2, 3))
    assert absent.mean() == 0.2
    assert np.isnan(gaps[~absent]).mean() == pytest.approx(0.1, abs=0.003)
    assert np.array_equal(gaps[~np.isnan(gaps)], whole[~np.isnan(gaps)])
    assert (np.isfinite(settings.sparsely_sampled(0, 9).Y).sum(axis=3) == 5).all()
    contrasts, dense = settings.contrasts(0).replicate_components, settings.dense(0)
    assert np.abs(contrasts.mean(axis=1)).max() < 1e-4
    for phi in (contrasts, dense.subject_components, dense.replicate_components):
        np.testing.assert_allclose(phi @ phi.T / 300, np.eye(3), atol=0.01)
    assert dense.subject_components.all()
    assert dense.replicate_components.all()


def test_a_table_of_few_data_sets_is_not_published(tmp_path):
    result = CliRunner().invoke(main, ["missing", "--seeds", "9", "--publish", "--root", tmp_path])
    assert result.exit_code == 2 and "50 data sets" in result.output
    assert min(study.n_seeds for name, study in STUDIES.items() if name != "tiny") >= 50


def test_the_table_of_recipes_marks_only_errors_well_above_the_published(tmp_path):
    runs = like_the_paper().query("estimator == '(α, λ, ρ)'").assign(estimator="authors")
    runs[["error_z1", "error_z2", "error_z3"]] *= [2, 1.2, 0.5]
    summarize(runs).to_csv(tmp_path / "authors.csv")
    row = three_recipes(tmp_path).iloc[1].tolist()
    assert row == ['`"authors"`', "**0.98**", "1.09", "1.09", "0.34", "0.41", "0.66", "1.03"]


def test_the_spot_check_sees_a_moved_figure_and_a_lost_one():
    stored = pd.DataFrame({"estimator": "e", "seed": [0, 1, 2], "error_z1": 1.0})
    runs = stored.assign(error_z1=[1, 1.5, np.nan], seconds=3)
    assert differences(stored, runs).tolist() == [0, 0.5, np.inf]
