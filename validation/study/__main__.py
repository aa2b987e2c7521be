"""python -m validation.study"""

import sys
from pathlib import Path

import click
import pandas as pd

from lvpca_ref.study import _fingerprint as fingerprint
from lvpca_ref.study._harness import run_study
from lvpca_ref.study._intervals import summarize

from ..pages import RESULTS_PAGE, ROOT, markdown, refresh_page, save_figure, write_atomically
from .figure import methods_figure
from .registry import ESTIMATORS, SETTINGS
from .settings import paper_setting
from .studies import FEWEST_SEEDS, STUDIES
from .tables import three_recipes

FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option("--seeds", type=click.IntRange(1), help="Use so many data sets, and only print.")
@click.option("--first-seed", default=0, type=click.IntRange(0), help="Start here, and only print.")
@click.option("--publish", is_flag=True, help="Refresh the results and the docs even with --seeds.")
@click.option("--jobs", default=1, type=click.IntRange(1), help="Worker processes on this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option("--runs", default=ROOT / "runs", type=FOLDER, help="Where single runs are kept.")
@click.option("--root", default=ROOT, type=FOLDER, help="The checkout whose results to refresh.")
def main(
    names: tuple[str, ...],
    seeds: int | None,
    first_seed: int,
    publish: bool,
    jobs: int,
    scheduler: str | None,
    runs: Path,
    root: Path,
) -> None:
    """Run the named studies, or all those of the recommended recipe, and print their tables.

    A study of full size also refreshes validation/results and the page that shows it. Run the
    command again to continue after an interruption.
    """
    if publish and (first_seed or (seeds or FEWEST_SEEDS) < FEWEST_SEEDS):
        raise click.UsageError(f"--publish needs {FEWEST_SEEDS} data sets or more, from seed 0.")
    for name in names or [name for name, study in STUDIES.items() if study.routine]:
        print(f"Study {name}", file=sys.stderr)
        try:
            found = run_study(
                ESTIMATORS[name],
                SETTINGS[name],
                range(first_seed, first_seed + (seeds or STUDIES[name].n_seeds)),
                folder=runs,
                n_jobs=jobs,
                scheduler=scheduler,
            )
        except (ValueError, OSError, ImportError) as error:
            message = " ".join([str(error), *getattr(error, "__notes__", [])])
            raise click.UsageError(message) from error
        blocks = written_out(name, found)
        print(_page(name, blocks))
        if (publish or seeds is None) and not first_seed and name != "tiny":
            save_results(name, found, blocks, root)


def written_out(name: str, runs: pd.DataFrame) -> dict[str, str]:
    """Every table of a study as Markdown, and under "source" its command, size and code."""
    study, count = STUDIES[name], runs.seed.nunique()
    shorter = "" if count == study.n_seeds else f" --seeds {count} --publish"
    source = (
        f"`python -m validation.study {name}{shorter}`: {count} data sets, "
        f"{runs.seconds.sum() / 60:.1f} CPU minutes, numerical code `{fingerprint.LOADED}`."
    )
    if "certified" in runs:
        certified = runs.certified.dropna()
        source += f" Certified: {certified.sum():.0f} of {len(certified)} LVPCA fits."
    tables = study.tables | study.details
    return {key: markdown(table(runs)) for key, table in tables.items()} | {"source": source}


def save_results(name: str, runs: pd.DataFrame, blocks: dict[str, str], root: Path) -> None:
    results = root / "validation" / "results"
    summary = summarize(runs).to_csv(index=False, float_format="%.4g")
    write_atomically(results / f"{name}.csv", summary)
    write_atomically(results / f"{name}.md", _page(name, blocks))
    shown = {f"{name} {key}": blocks[key] for key in (*STUDIES[name].tables, "source")}
    refresh_page(root / STUDIES[name].page, shown)
    refresh_page(root / RESULTS_PAGE, {"recipes": markdown(three_recipes(results))})
    if name == "paper":
        save_figure(methods_figure(ESTIMATORS[name], paper_setting(0)), root, "methods.png")


def _page(name: str, blocks: dict[str, str]) -> str:
    return f"# {name}\n" + "".join(f"\n## {key}\n\n{block}\n" for key, block in blocks.items())


if __name__ == "__main__":
    main()
