"""How often the searches of `recipe="paper"` miss the pair that a search of the whole grid picks.

    python -m validation.full_search --seeds 10 --out validation/results/full_search.md

Each search for alpha and lam is repeated by `lvpca_ref.reference.paper` on all 100 pairs, with the
same gamma, folds and earlier components. The curves are short, because the full search takes
minutes for one component of 60 points once gamma is above 0.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from lvpca_ref import LVPCA, LVPCAWarning, simulate
from lvpca_ref._base.arrays import Array
from lvpca_ref.reference import paper

RFVE = 0.7
SETTINGS: dict[str, dict[str, Any]] = {
    "the paper's, N = 100, P = 10": {"n_subjects": 100, "n_points": 10},
    "the paper's, N = 30, P = 10": {"n_subjects": 30, "n_points": 10},
}
LEGEND = """
A search is one component of one level. *Other component* counts those whose two unit vectors are
over 0.01 apart. *Loss* is the share by which the product falls short of the full search: in the
held-out variance under cv, and in alpha + lam under rfve. *Error* is the mean distance of the unit
vector from the true one. *Pairs* is how many of the 100 the product tried.

The curves are the paper's simulation on 10 points. Longer or smoother curves, for which gamma is
large, were not measured.
"""


def distance(u: Array, v: Array) -> float:
    return float(min(np.linalg.norm(u - v), np.linalg.norm(u + v)))


def compare(setting: str, select: str, seed: int) -> Iterator[dict[str, Any]]:
    """One row for each component of a fit to one data set."""
    data = simulate(**SETTINGS[setting], random_state=seed)
    (N, _, M, P), residuals = data.Y.shape, paper.section_3_residuals(data.Y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LVPCAWarning)
        model = LVPCA(2, recipe="paper", select=select, rfve=RFVE).fit(data.Y)
    labels = np.random.default_rng(0).permutation(N).argsort() % 5  # The model's folds.
    all_folds = paper.section_4_5_folds(residuals, model.c_, labels)
    truths = data.subject_components, data.replicate_components
    for level, folds, truth in zip(model.levels_.values(), all_folds, truths, strict=True):
        K, vectors = level.covariance, level.components / np.sqrt(M * P)
        for r, search in enumerate(s for s in level.tuning if s.parameter == "penalties"):
            V, grid = vectors[:r], paper.section_4_5_penalty_grid(K, vectors[:r])
            component = partial(paper.section_4_2_2_component, gamma=level.gamma[r], P=P, V=V)
            pairs = list(product(grid, grid))
            ours = pairs[np.abs(pairs - np.array([level.alpha[r], level.lam[r]])).sum(1).argmin()]
            if select == "cv":
                best, held_out = paper.section_4_5_cross_validation(pairs, component, folds)
                loss = (held_out[best] - held_out[ours]) / abs(held_out[best])
            else:
                best = paper.section_4_5_rfve(pairs, component, K, RFVE)[0]
                loss = 1 - sum(ours) / sum(best) if sum(best) else 0.0
            full, true = component(K, *best).vector, truth[r].ravel() / np.sqrt(M * P)
            yield {
                "setting": setting,
                "select": select,
                "other_pair": ours != best,
                "other_component": distance(vectors[r], full) > 0.01,
                "loss": loss,
                "error": distance(vectors[r], true),
                "full_error": distance(full, true),
                "pairs": len(search.score),
            }


def summarize(rows: list[dict[str, Any]]) -> str:
    lines = [
        "| setting | rule | searches | other pair | other component | loss: mean, largest "
        "| error: product, full search | pairs |",
        "| --- " * 8 + "|",
    ]
    for (setting, select), x in pd.DataFrame(rows).groupby(["setting", "select"], sort=False):
        lines.append(
            f"| {setting} | {select} | {len(x)} | {x.other_pair.mean():.0%} "
            f"| {x.other_component.mean():.0%} | {x.loss.mean():.2%}, {x.loss.max():.1%} "
            f"| {x.error.mean():.3f}, {x.full_error.mean():.3f} | {x.pairs.mean():.0f} |"
        )
    return "\n".join(lines) + "\n"


@click.command(help=__doc__)
@click.option("--seeds", default=10, show_default=True, type=click.IntRange(min=1))
@click.option("--out", type=Path, help="Also write the table to this Markdown file.")
def main(seeds: int, out: Path | None) -> None:
    rows: list[dict[str, Any]] = []
    for seed in range(seeds):
        for setting, select in product(SETTINGS, ("cv", "rfve")):
            rows += compare(setting, select, seed)
        if out is not None:  # After each seed, so that a stopped run leaves its result.
            head = "# The product's searches against the full grid"
            command = f"`python -m validation.full_search --seeds {seed + 1}`"
            out.write_text(f"{head}\n\n{command}\n\n{summarize(rows)}{LEGEND}")
    click.echo(summarize(rows))


if __name__ == "__main__":
    main()
