"""How often the bands and intervals of `bootstrap` cover the truth.

python -m validation.study.coverage
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

from lvpca_ref import LVPCA, Curves, bootstrap
from lvpca_ref._base.arrays import Array
from lvpca_ref._inference import resampling
from lvpca_ref.study import _fingerprint as fingerprint
from lvpca_ref.study._harness import Estimator, Setting, run_study
from lvpca_ref.study._measures import Estimate
from lvpca_ref.study.truths import TRUTHS, Truth, local

from ..pages import ROOT, markdown, refresh_page, write_atomically

# Few, to keep the study short. The t quantile allows for that, and widens the bands by a fifth.
N_RESAMPLES = 12
# The harness leaves this folder out of its digest, so the estimators take its hash as an argument.
CODE = fingerprint.library_digest([Path(resampling.__file__).parent])
NAMES = [f"{letter}{r}" for letter in "zw" for r in (1, 2, 3)]


def crossed(seed: int, size: int = 40) -> Truth:
    """Rows crossed with columns. The truth's "replicate" level stands for the columns."""
    truth = local(seed, N=size, J=size, P=15, rho=())
    columns, own = truth.replicate_curves[0], truth.replicate_curves
    # Each curve also has a part of its own, with the columns' shapes in the next variate.
    fresh = local(seed + 10**6, N=size, J=size, P=15, rho=()).replicate_curves
    change = columns - own + np.roll(fresh, 15, axis=2)
    return replace(truth, Y=truth.Y + change.reshape(truth.Y.shape))


def resampled(Y: Array, levels: str | None, n_resamples: int, code: str) -> Estimate:
    curves = Curves(Y)
    model = LVPCA(3, levels=levels).fit(curves)
    sure = bootstrap(model, curves, n_resamples, verbose=False)
    first, second = list(model.levels_.values())[:2]
    return Estimate(
        first.components,
        second.components,
        extras={"failed": sure.n_failed},
        uncertainty={"subject": sure.levels[first.name], "replicate": sure.levels[second.name]},
    )


def _parts() -> list[tuple[Estimator, dict[str, Setting], int]]:
    """An estimator, its settings and their number of data sets."""
    nested = partial(resampled, levels=None, n_resamples=N_RESAMPLES, code=CODE)
    both = partial(nested, levels="subject + replicate", n_resamples=2 * N_RESAMPLES)
    return [
        (nested, {name: TRUTHS[name] for name in ("local", "correlated sources", "Brownian")}, 100),
        (nested, {"Brownian, 12 subjects": partial(TRUTHS["Brownian"], N=12)}, 50),
        (nested, {"Brownian, 6 subjects": partial(TRUTHS["Brownian"], N=6)}, 50),
        (nested, {"local, 6 subjects": partial(TRUTHS["local"], N=6)}, 50),
        (both, {"local, 40 × 40 crossed": crossed}, 50),
        (nested, {"Matérn": TRUTHS["Matérn"]}, 50),
    ]


def coverage_table(runs: pd.DataFrame) -> pd.DataFrame:
    """Means over the six components, and in brackets the worst of them.

    The width needed is 2 x 1.96 times the root mean square error on the true support. A component
    that the fit lacks counts as not covered.
    """
    rows = []
    for truth, cell in runs.groupby("setting", sort=False):

        def of(measure: str, cell: pd.DataFrame = cell) -> pd.DataFrame:
            return cell.reindex(columns=[f"{measure}_{name}" for name in NAMES])

        bands, values = (of(key).fillna(0).mean() for key in ("band_covers", "interval_covers"))
        needed = 2 * 1.96 * np.sqrt((of("support_error") ** 2).mean().to_numpy())
        widths = of("band_width").mean().to_numpy() / needed
        zeros, covered = (of(key).sum().sum() for key in ("false_zeros", "false_zeros_covered"))
        rows.append(
            {
                "truth": truth,
                "data sets": len(cell),
                "bands": f"{bands.mean():.2f} ({bands.min():.2f})",
                "at false zeros": f"{covered / zeros:.2f}" if zeros else "",
                "width / needed": f"{widths.mean():.1f} ({widths.max():.1f})",
                "eigenvalues": f"{values.mean():.2f} ({values.min():.2f})",
            }
        )
    return pd.DataFrame(rows)


@click.command()
@click.option("--seeds", type=click.IntRange(1), help="Use so many data sets, and only print.")
@click.option("--first-seed", default=0, type=click.IntRange(0), help="Start here, and only print.")
@click.option("--jobs", default=1, type=click.IntRange(1), help="Worker processes on this machine.")
@click.option("--runs", default=ROOT / "runs", type=Path, help="Where single runs are kept.")
@click.option("--root", default=ROOT, type=Path, help="The checkout whose results to refresh.")
def main(seeds: int | None, first_seed: int, jobs: int, runs: Path, root: Path) -> None:
    """Measure the coverage, and refresh validation/results and docs/uncertainty.md.

    Run the command again to continue after an interruption.
    """
    found = pd.concat(
        run_study(
            {"bootstrap": estimator},
            settings,
            range(first_seed, first_seed + (seeds or count)),
            folder=runs,
            n_jobs=jobs,
        )
        for estimator, settings, count in _parts()
    )
    source = (
        f"`python -m validation.study.coverage`: {N_RESAMPLES} halves for each data set and "
        f"crossed factor, {found.failed.sum():.0f} failed; {found.seconds.sum() / 60:.1f} CPU "
        f"minutes, numerical code `{fingerprint.LOADED}` and `{CODE}`."
    )
    print(block := f"{markdown(coverage_table(found))}\n\n{source}")
    if seeds is None and not first_seed:
        means = found.drop(columns=["estimator", "seed"]).groupby("setting", sort=False).mean()
        summary = means.T.to_csv(index_label="mean of", float_format="%.4g")
        write_atomically(root / "validation" / "results" / "coverage.csv", summary)
        refresh_page(root / "docs" / "uncertainty.md", {"coverage": block})


if __name__ == "__main__":
    main()
