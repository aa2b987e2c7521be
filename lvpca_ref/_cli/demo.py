"""`lvpca demo`: fit the paper's simulation, where the truth is known."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._terminal import print_summary, print_table, progress_bar
from .fit import run_options

if TYPE_CHECKING:
    import pandas as pd

    from .._base.arrays import Array
    from .._data.simulation import Simulation
    from .._model.estimator import LVPCA


@click.command(
    "demo", short_help="Fit the paper's simulation.", context_settings={"show_default": True}
)
@click.option("--out", default="demo", metavar="DIR", help="The folder for the results.")
@click.option("--subjects", type=click.IntRange(min=5), default=100, help="Number of subjects.")
@click.option("--points", type=click.IntRange(min=10), default=100, help="Points per variate.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The simulation's seed.")
@run_options
def command(out: str, subjects: int, points: int, seed: int, quiet: bool, **options: Any) -> None:
    """Simulate the paper's setting, fit it, and compare with the truth."""
    from .._data.curves import Curves
    from .._data.simulation import simulate
    from .._model.estimator import LVPCA
    from ..io import write_table
    from ..io._folder import DEMO_FILES, FIT_FILES, check_folder, staged
    from ..io._results import write_files

    check_folder(out, FIT_FILES + DEMO_FILES)
    truth = simulate(n_subjects=subjects, n_points=points, random_state=seed)
    curves = Curves(truth.Y, times=truth.times)
    given = {name: value for name, value in options.items() if value is not None}
    with progress_bar(quiet) as progress:
        model = LVPCA(n_components=3, **given).fit(curves, progress=progress)

    table = compare(model, truth)
    with staged(out, FIT_FILES + DEMO_FILES) as draft:
        write_table(table, draft / "comparison.csv")
        _save_plot(model, truth, draft / "comparison.png")
        summary = write_files(model, curves, draft, {"simulation_seed": seed})
    print_summary(summary)
    click.echo("\nAgainst the truth:\n")
    print_table(
        [name.replace("_", " ") for name in table],
        [[level, str(r), *(f"{x:.3f}" for x in rest)] for level, r, *rest in table.to_numpy()],
    )
    click.echo(
        "\nThe error is the Euclidean distance to the true component, whose norm is "
        f"{curves.values.shape[2] ** 0.5:.1f}.\nSpecificity is the share of the true zeros that "
        "are estimated as zero, and sensitivity\nthe share of the other points that are estimated "
        "as nonzero. This is one simulated data set,\nfitted with the true number of components."
        f"\n\nThe results are written. Start with {Path(out, 'comparison.png')}"
    )


def compare(model: LVPCA, truth: Simulation) -> pd.DataFrame:
    """Measure each fitted component against the true one of the same level and number."""
    import numpy as np
    import pandas as pd

    rows = []
    for name, level in model.levels_.items():
        for r, true in enumerate(_true_components(model, truth, name)):
            found = level.components[r]
            rows.append(
                {
                    "level": name,
                    "component": r + 1,
                    "error": np.linalg.norm(found - true),
                    "cosine": np.mean(found * true),
                    "specificity": np.mean(found[true == 0] == 0),
                    "sensitivity": np.mean(found[true != 0] != 0),
                    "eigenvalue": level.eigenvalues[r],
                    "true_eigenvalue": getattr(truth, f"{name}_eigenvalues")[r],
                }
            )
    return pd.DataFrame(rows)


def _true_components(model: LVPCA, truth: Simulation, level: str) -> list[Array]:
    """The true component for each fitted one, with the sign that matches it."""
    pairs = zip(
        model.levels_[level].components, getattr(truth, f"{level}_components"), strict=False
    )
    return [true if found @ true >= 0 else -true for found, true in pairs]


def _save_plot(model: LVPCA, truth: Simulation, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..plots import plot_components
    from ..plots._strips import Strips

    figure = Figure(figsize=(15, 5.8), layout="constrained")
    grid = figure.add_gridspec(2, 3)
    for row, level in enumerate(model.levels_):
        for r, true in enumerate(_true_components(model, truth, level)):
            ax = figure.add_subplot(grid[row, r])
            plot_components(model, level, r + 1, ax=ax)
            Strips(model, ax).plot(true, color="black", linewidth=1, linestyle="--", label="truth")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=110)
