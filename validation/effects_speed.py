"""The time of a fit with a random slope, bands and tests, against lme4 run at each point.

    python -m validation.effects_speed

It needs Rscript with lme4. Both are timed in CPU seconds, without starting up or reading.
"""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from lvpca_ref import LVPCA, Curves
from validation.effects import random_curves

LEVELS, SUBJECTS, TRIALS, POINTS = "(1 + dose | subject)", 20, 106, 43
SCRIPT = f"""
suppressMessages(library(lme4))
table <- read.csv("table.csv")
used <- system.time(for (column in grep("^y", names(table), value = TRUE)) {{
  coef(summary(suppressMessages(lmer(as.formula(paste(column, "~ dose + {LEVELS}")), table))))
}})
cat(used[["user.self"]] + used[["sys.self"]])
"""


def main() -> None:
    rng, times = np.random.default_rng(0), np.linspace(0, 1, POINTS)
    subject = np.arange(SUBJECTS).repeat(TRIALS)
    table = pd.DataFrame({"subject": subject, "dose": rng.normal(size=len(subject))})
    intercepts, slopes = (random_curves(rng, SUBJECTS, times, k) for k in ([0, 1, 3], [1, 2]))
    Y = intercepts[subject] + 0.5 * table[["dose"]].to_numpy() * slopes[subject]
    Y += random_curves(rng, len(Y), times, [2, 1, 5]) + 0.5 * rng.normal(size=Y.shape)

    seconds = []
    for _ in range(3):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            model = LVPCA(levels=LEVELS, mean="dose").fit(Curves.from_rows(Y[:, None], table))
        results = model.effects_, model.effect_tests_
        seconds.append(time.process_time() - start)
    print(results[1].to_string(index=False))
    with tempfile.TemporaryDirectory() as folder:
        table.join(pd.DataFrame(Y).add_prefix("y")).to_csv(Path(folder, "table.csv"))
        Path(folder, "time.R").write_text(SCRIPT)
        theirs = float(subprocess.check_output(["Rscript", "time.R"], cwd=folder, text=True))
    ours = float(np.median(seconds))
    print(f"whole fit {ours:.2f} s, lme4 {theirs:.2f} s: {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
