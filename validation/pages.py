"""Put measured tables into a page of the docs, between markers, without changing its prose."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from lvpca_ref._base.files import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[1]
# The page that shows the studies' tables, within a checkout.
RESULTS_PAGE = "validation/results/README.md"


def write_atomically(path: Path, text: str) -> None:
    """After a kill at any moment, `path` is either as it was or complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(text, path)


def markdown(table: pd.DataFrame) -> str:
    """A table of texts, without its index."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    cells = [["" if pd.isna(x) else str(x).replace("|", r"\|") for x in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def refresh_page(page: Path, blocks: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- begin NAME -->` and `<!-- end NAME -->` for each name."""
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
        places = list(re.finditer(f"{re.escape(begin)}.*?{re.escape(end)}", text, re.DOTALL))
        if len(places) != 1:
            raise ValueError(f"{page} needs the lines {begin} and {end}, once.")
        start, stop = places[0].span()
        text = f"{text[:start]}{begin}\n\n{block}\n\n{end}{text[stop:]}"
    write_atomically(page, text)


def save_figure(figure: Figure, root: Path, name: str) -> None:
    """Keep a figure with the results, and a copy for the site, which sees only docs/."""
    for folder in (root / "validation" / "results", root / "docs" / "figures"):
        folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(folder / name, dpi=100)
