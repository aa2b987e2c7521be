"""Which components and zeros of the default fits to real data reproduce.

    python -m validation.real_uncertainty [eeg dti erp glucose weather]

The files are in $LVPCA_DATA. With no name it runs the EEG and the DTI, and writes
results/real_uncertainty.md.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import click
import pandas as pd

from lvpca_ref import LVPCA, Bootstrap, LVPCAWarning, bootstrap
from lvpca_ref.plots._components import STABLE, stable_zeros
from lvpca_ref.study._fingerprint import LOADED

from .pages import ROOT, markdown, write_atomically
from .real import DATA


def describe(model: LVPCA, sure: Bootstrap) -> Iterator[dict[str, str]]:
    """A row for each component."""
    for name, level in model.levels_.items():
        found = sure.levels[name]
        stable = stable_zeros(level.components, found.selected).sum(axis=1)
        for r, phi in enumerate(level.components):
            tie = next((tie for tie in found.ties if r in tie), ())
            tied = ", ".join(str(s + 1) for s in tie if s != r)
            yield {
                "component": f"{name} {r + 1}",
                "FVE": "{:.0%} ({:.0%} to {:.0%})".format(level.fve[r], *found.fve[r]),
                "agreement": f"{found.agreement[r]:.2f}",
                "ties with (span)": tied and f"{tied} ({found.span_agreement[r]:.2f})",
                "band excludes 0": f"{((found.lower[r] > 0) | (found.upper[r] < 0)).mean():.0%}",
                "stable zeros": f"{stable[r]} of {(phi == 0).sum()}",
            }


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(DATA)))
@click.option("--resamples", default=200, type=click.IntRange(2), help="Halves to fit.")
@click.option("--rfve", is_flag=True, help="Fit localized components, and only print.")
def main(names: tuple[str, ...], resamples: int, rfve: bool) -> None:
    """Resample the default fit of the named data sets, and print what reproduces."""
    if not (folder := os.environ.get("LVPCA_DATA")):
        raise click.UsageError("Set LVPCA_DATA to the folder with the data.")
    warnings.simplefilter("ignore", LVPCAWarning)  # The notes are printed instead.
    rows, failed = [], 0
    for name in names or ("eeg", "dti"):
        curves, model = DATA[name](Path(folder))
        model.set_params(select="rfve" if rfve else "cv")
        sure = bootstrap(model.fit(curves), curves, resamples)
        rows += [{"data": name, **row} for row in describe(model, sure)]
        failed += sure.n_failed
        print(*(f"{name}: {note}" for note in sure.notes), sep="\n")
    arguments = " ".join([*names, *["--rfve"] * rfve, f"--resamples {resamples}"])
    source = (
        f"`python -m validation.real_uncertainty {arguments}`: {failed} halves failed, "
        f"numerical code `{LOADED}`. A stable zero is zero in {STABLE:.0%} of the halves."
    )
    print(block := f"{markdown(pd.DataFrame(rows))}\n\n{source}")
    if not names and not rfve:
        page = ROOT / "validation" / "results" / "real_uncertainty.md"
        write_atomically(page, f"# real_uncertainty\n\n{block}\n")


if __name__ == "__main__":
    main()
