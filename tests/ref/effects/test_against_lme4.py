"""Estimates and errors against lme4, run at each point."""

import shutil
import subprocess
from io import StringIO

import numpy as np
import pandas as pd
import pytest

from .studies import fit, of_units, table_of, values_of

SCRIPT = """
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[1])
for (column in grep("^y", names(table), value = TRUE)) {
  model <- suppressMessages(lme4::lmer(as.formula(paste(column, "~", arguments[2])), table))
  write.table(coef(summary(model))[, 1:2], sep = ",", row.names = FALSE, col.names = FALSE)
}
"""


@pytest.fixture(scope="module", autouse=True)
def needs_lme4():
    check = ["Rscript", "-e", "stopifnot(nzchar(system.file(package = 'lme4')))"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        pytest.skip("needs Rscript and lme4 (r-cran-lme4)")


@pytest.mark.parametrize(
    "levels", ["(1 | subject)", "(1 + dose | subject)", "(1 | subject) + (1 | trial)"]
)
def test_estimates_and_errors_are_those_of_lme4(levels, tmp_path):
    rng, n = np.random.default_rng(7), 6
    table = table_of(rng.integers(6, 20, 150), seed=3)
    Y = values_of(table, n) + ("trial" in levels) * of_units(rng, table["trial"], n, 2)
    Y += (
        ("dose" in levels)
        * 0.5
        * table[["dose"]].to_numpy()
        * of_units(rng, table["subject"], n, 2)
    )
    table.join(pd.DataFrame(Y).add_prefix("y")).to_csv(tmp_path / "table.csv")
    (tmp_path / "fit.R").write_text(SCRIPT)
    command = ["Rscript", "fit.R", "table.csv", f"group + dose + {levels}"]
    text = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    estimate, error = np.loadtxt(StringIO(text), delimiter=",").reshape(n, 3, 2).T

    ours = fit(Y, table, "group + dose", levels).effects_
    assert np.abs((ours["estimate"] - estimate.ravel()) / error.ravel()).max() < 0.15
    # Our errors come from the subjects, and so scatter around those of the model.
    ratios = ours["std_error"].to_numpy().reshape(3, n) / error
    np.testing.assert_allclose(ratios.mean(axis=1), 1, atol=0.1)
