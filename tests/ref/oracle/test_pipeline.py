"""`check_pipeline` passes right ports, and names the first wrong stage of the others."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA
from lvpca_ref.testing import STAGES, check_pipeline, pipeline_cases
from validation.planted_pipeline import PIPELINE_FAULTS, port

from .test_other_languages import needs_r, oracle

PORT = Path(__file__).parents[3] / "examples" / "port.R"
CASES = {case.name: case for case in pipeline_cases()}
QUICK = [CASES[name] for name in ("smoothed", "localized", "one_variate", "gamma_by_cv")]
SLOW = {
    "cross-validation scored on the training sets": "lam_by_cv",
    "rFVE of 0.8": "lam_by_rfve",
    "alpha never tuned": "both_by_rfve",
    "lam never tuned": "lam_by_cv",
}


@pytest.mark.parametrize("name", PIPELINE_FAULTS)
def test_a_fault_is_found_at_its_stage_and_explained(name):
    faulty, stage, words = PIPELINE_FAULTS[name]
    report = check_pipeline(faulty, [CASES[SLOW[name]]] if name in SLOW else QUICK)
    assert not report.passed and report.stage == stage
    assert words in report.first.message and stage in str(report).splitlines()[1]


@pytest.mark.parametrize("stage", STAGES)
def test_an_error_of_one_percent_in_any_stage_is_found(stage):
    report = check_pipeline(lambda c: c.expected | {stage: 1.01 * c.expected[stage]}, QUICK)
    assert report.stage == stage and "factor of 1.01" in report.first.message


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
def test_the_product_passes_with_the_plain_admm_at_its_usual_tolerance():
    def product(case):
        penalties = {name: getattr(case, name) for name in ("gamma", "alpha", "lam")}
        model = LVPCA(
            case.n_components, delta=case.delta, recipe="paper", solver="admm", **penalties
        ).fit(case.Y)
        stages = {name: getattr(model, f"{name}_") for name in ("rho", "c", "noise_variance")}
        for field in ("covariance", "components", "eigenvalues", "fve", "scores"):
            stages |= {f"{name}.{field}": getattr(x, field) for name, x in model.levels_.items()}
        return stages

    report = check_pipeline(product, QUICK[:3])
    assert report.passed and report.stage is None
    assert "Not offered, and so not judged: subject.gamma_grid" in str(report)


def test_a_component_may_have_either_sign_and_scores_a_row_for_each_curve():
    def flipped(case):
        sign, right = (-1) ** np.arange(case.n_components), case.expected
        scores = (right["replicate.scores"] * sign).reshape(-1, case.n_components)
        components = right["replicate.components"] * sign[:, None]
        alone = {"subject.scores": -right["subject.scores"]}
        return {"replicate": {"components": components, "scores": scores}} | alone

    assert check_pipeline(flipped, QUICK).passed


def test_a_wrong_solve_is_not_blamed_on_the_tuning_that_it_misleads():
    faulty = PIPELINE_FAULTS["second differences halved"][0]
    assert check_pipeline(faulty, QUICK[-1:]).stage.endswith("gamma")
    assert check_pipeline(faulty, QUICK[::-1]).stage == "subject.components"


def spoil(case):
    case.Y[:], case.expected["rho"][:] = 0, 0
    return {"rho": case.expected["rho"]}


@pytest.mark.parametrize(
    "fn, stage, words",
    [
        (lambda case: {}, None, "nothing was judged"),
        (lambda case: 1 / 0, None, "ZeroDivisionError"),
        (lambda case: case.Y, None, "must return a dict"),
        (lambda case: {"c": np.nan}, "c", "NaN"),
        (lambda case: {"rho": "high"}, "rho", "real numbers"),
        (spoil, "rho", "should be 1"),
    ],
)
def test_what_is_no_answer_does_not_pass(fn, stage, words):
    report = check_pipeline(fn, QUICK)
    assert not report.passed and report.stage == stage and words in str(report)
    assert check_pipeline(port, QUICK[:1]).passed


def test_a_misspelt_stage_is_refused_and_not_left_unjudged():
    with pytest.raises(ValueError, match="no stage 'subject.component'"):
        check_pipeline(lambda case: {"c": case.expected["c"], "subject.component": 0}, QUICK)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pipeline")
    assert oracle("cases", "--pipeline", "--out", folder).exit_code == 0
    return folder


def test_the_files_alone_say_what_passes(written, tmp_path):
    for name in CASES:
        (tmp_path / name).mkdir()
    row = pd.read_csv(written / "localized" / "tolerances.csv", index_col=0).loc["subject.fve"]
    right = np.loadtxt(written / "localized" / "expected" / "subject.fve.csv", delimiter=",")
    assert right.size == row.rows * row["columns"]
    for error, status in [(0.99, 0), (1.01, 1)]:
        np.savetxt(tmp_path / "localized" / "subject.fve.csv", right + error * row.tolerance)
        result = oracle("check", "--pipeline", written, tmp_path)
        assert result.exit_code == status and "7 undecided" in result.stdout
    assert result.stdout.startswith("The first stage that differs is subject.fve.")


def test_damaged_files_or_the_wrong_kind_are_an_input_error(written, tmp_path):
    assert "Use --pipeline" in oracle("check", "--moments", written).stderr
    copy = shutil.copytree(written, tmp_path / "copy")
    Y = copy / "smoothed" / "Y.csv"
    Y.write_text("".join(sorted(Y.read_text().splitlines(keepends=True))))
    result = oracle("check", copy)
    assert result.exit_code == 2 and "'smoothed'" in result.stderr and "damaged" in result.stderr


@needs_r
def test_the_r_port_passes_every_stage():
    result = oracle("run", "--pipeline", "--", "Rscript", PORT)
    assert result.exit_code == 0 and "8 right" in result.stdout, result.output
    assert "offered" not in result.stdout


@needs_r
def test_a_fault_in_the_r_port_is_named(written, tmp_path):
    copy = shutil.copytree(written, tmp_path / "copy")
    lines = (copy / "cases.csv").read_text().splitlines(keepends=True)
    (copy / "cases.csv").write_text("".join(lines[:3]))
    (copy / "slip.R").write_text(PORT.read_text().replace("(N * J * (J - 1) * c)", "(N * J^2 * c)"))
    subprocess.run(["Rscript", "slip.R", ".", "answers"], cwd=copy, check=True)
    result = oracle("check", copy)
    assert result.exit_code == 1 and "differs is replicate.covariance" in result.stdout
    assert "one over J / (J - 1)" in result.stdout
