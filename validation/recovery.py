"""Recovery of a three-level and a crossed truth, unbalanced and with a covariate.

    python -m validation.recovery [--seeds 50]

With the full count it refreshes validation/results/README.md.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import click
import numpy as np
import pandas as pd
from tqdm import tqdm

from lvpca_ref import LVPCA, LVPCAWarning, simulate
from lvpca_ref.study._fingerprint import LOADED

from .pages import RESULTS_PAGE, ROOT, markdown, refresh_page, write_atomically

SEEDS, POINTS = 50, 30
# The formula, and the sizes of its two factors and of the repetitions.
DESIGNS = {"subject/session": (60, 3, 4), "speaker + word": (40, 30, 1)}


def measure(levels: str, seed: int) -> Iterator[dict[str, Any]]:
    """A row for each level. A third of the curves are absent, and two groups differ by a ramp."""
    names = [*levels.replace("/", " ").replace("+", " ").split(), "repetition"]
    table = pd.DataFrame(list(np.ndindex(*DESIGNS[levels])), columns=names)
    table = table.sample(frac=2 / 3, random_state=seed).reset_index(drop=True)
    table["group"] = table[names[0]] % 2
    ramp = np.linspace(0, 1, 3 * POINTS)
    mean = np.multiply.outer(table["group"].to_numpy(), ramp.reshape(3, POINTS))
    data = simulate(n_points=POINTS, design=table, levels=levels, mean=mean, random_state=seed)
    model = LVPCA(3, levels=levels, mean="group").fit(data.curves)

    effect = model.effects_.query("term == 'group'")
    effect_covered = np.mean(np.abs(effect["estimate"] - ramp) <= 1.96 * effect["std_error"])
    for name, level in model.levels_.items():
        truth = data.levels[name]
        cosines = truth.components @ level.components.T / len(ramp)
        target = (truth.scores - truth.scores.mean(axis=0)) @ cosines
        yield {
            "design": levels,
            "level": name,
            "component error": np.median(np.sqrt(2 - 2 * np.abs(np.diag(cosines)).clip(max=1))),
            "eigenvalue / truth": np.mean(level.eigenvalues / truth.eigenvalues),
            "share (truth 0.28)": model.variance_shares_[name],
            "scores covered": np.mean(np.abs(level.scores - target) <= 1.96 * level.score_errors),
            "effect covered": effect_covered,
        }


@click.command()
@click.option(
    "--seeds", default=SEEDS, type=click.IntRange(min=1), help="Data sets of each design."
)
def main(seeds: int) -> None:
    """Print the means over the data sets."""
    warnings.simplefilter("ignore", LVPCAWarning)
    runs = tqdm([(levels, seed) for levels in DESIGNS for seed in range(seeds)], disable=None)
    rows = pd.DataFrame([row for run in runs for row in measure(*run)])
    table = rows.groupby(["design", "level"], sort=False).mean().map("{:.2f}".format).reset_index()
    block = (
        f"{markdown(table)}\n\n`python -m validation.recovery`: means over {seeds} data sets each, "
        f"numerical code `{LOADED}`."
    )
    print(block)
    if seeds >= SEEDS:
        write_atomically(ROOT / "validation" / "results" / "recovery.md", block + "\n")
        refresh_page(ROOT / RESULTS_PAGE, {"recovery": block})


if __name__ == "__main__":
    main()
