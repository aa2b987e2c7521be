"""`lvpca score`: the scores of new curves under an earlier fit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._input import load_like_fit, reading_options

if TYPE_CHECKING:
    import pandas as pd

    from .._data.curves import Curves
    from .._model.estimator import LVPCA


@click.command("score", short_help="Score new curves with an earlier fit.")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.argument("data", type=click.Path(path_type=Path))
@click.option(
    "--out", required=True, metavar="CSV", type=click.Path(path_type=Path), help="The scores."
)
@reading_options
def command(folder: Path, data: Path, out: Path, **options: Any) -> None:
    """Score the curves in DATA with the fit in DIR, laid out as its scores.csv.

    DATA is read with the fit's flags, unless others are given here. Its curves may have their own
    times. They are cut into days, put on the grid, binned and standardized as the fit's were.
    """
    from .._model.estimator import LVPCA
    from ..io import write_table
    from ..io._folder import FIT_FILES

    if not (folder / "model.npz").is_file():
        raise ValueError(f"{folder} has no model.npz. Name a folder that `lvpca fit` wrote.")
    if out.resolve() in (data.resolve(), *((folder / name).resolve() for name in FIT_FILES)):
        raise ValueError(f"--out would replace {out}, which is input here. Choose another name.")
    model = LVPCA.load(folder / "model.npz")
    curves = load_like_fit(folder, model, data, options)
    write_table(_scores(model, curves), out)
    click.echo(f"The scores of {int(curves.observed.sum()):,} curves are written to {out}")


def _scores(model: LVPCA, curves: Curves) -> pd.DataFrame:
    import pandas as pd

    scores, Rz = model.transform(curves), len(model.levels_["subject"].eigenvalues)
    by_replicate = scores[:, Rz:].reshape(len(scores), len(model.replicates_), -1)
    rows = [
        ("subject", subject, "", r, score)
        for i, subject in enumerate(curves.subjects)
        if curves.observed[i].any()
        for r, score in enumerate(scores[i, :Rz], 1)
    ]
    rows += [
        ("replicate", subject, replicate, r, score)
        for i, subject in enumerate(curves.subjects)
        for j, replicate in enumerate(curves.replicates)
        if curves.observed[i, j]
        for r, score in enumerate(by_replicate[i, model.replicates_.index(replicate)], 1)
    ]
    return pd.DataFrame(rows, columns=["level", "subject", "replicate", "component", "score"])
