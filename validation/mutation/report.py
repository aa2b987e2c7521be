"""Count the outcomes of a sample of mutants, and put them into the results and the docs."""

from pathlib import Path

import pandas as pd
from scipy.stats import binomtest

from ..pages import RESULTS_PAGE, ROOT, refresh_page, write_atomically
from .selection import SNAPSHOTS

KILLED = ("killed", "timed out")
# The surviving changes that cannot make a result wrong, each with the argument for that.
HARMLESS = Path(__file__).with_name("harmless.csv")


def with_reasons(table: pd.DataFrame) -> pd.DataFrame:
    """Add the column `harmless`: why a survivor is, or nothing."""
    merged = table.merge(pd.read_csv(HARMLESS), on=["file", "before", "after"], how="left")
    return merged.assign(harmless=merged.harmless.mask(merged.outcome.isin(KILLED)))


def summary(table: pd.DataFrame, population: int) -> str:
    drawn, killed = len(table), int(table.outcome.isin(KILLED).sum())
    harmless = int(with_reasons(table).harmless.notna().sum())
    by_snapshots = int(table.test.str.startswith(SNAPSHOTS, na=False).sum())
    low, high = binomtest(killed + harmless, drawn).proportion_ci()
    return (
        f"Of {drawn} mutants drawn from {population:,}, the tests kill {killed}, and {harmless} "
        f"more are harmless: together {(killed + harmless) / drawn:.1%} (95% interval "
        f"{low:.0%} to {high:.0%}). The other {drawn - killed - harmless} survive. "
        f"Of the killed, {by_snapshots} fail only a stored snapshot."
    )


def publish(table: pd.DataFrame, population: int, command: str) -> None:
    results = ROOT / "validation" / "results" / "mutants.csv"
    write_atomically(results, with_reasons(table).to_csv(index=False))
    block = f"{summary(table, population)} The command is `{command}`."
    refresh_page(ROOT / RESULTS_PAGE, {"mutation": block})
