"""Check that components.csv and summary.json agree with the model."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..io._formulas import unescape

if TYPE_CHECKING:
    from .._model.estimator import LVPCA


def check_tables(model: LVPCA, folder: Path) -> Iterator[str]:
    """A sentence for each way in which components.csv or summary.json departs from the model."""
    for name, check in (("components.csv", _components), ("summary.json", _summary)):
        try:
            yield from (f"{name}: {fault}" for fault in check(model, folder / name))
        except FileNotFoundError:
            yield f"{name} is missing."
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            yield f"{name} is not as a fit writes it ({type(error).__name__}: {error})."


def _components(model: LVPCA, path: Path) -> Iterator[str]:
    table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    rows = table[["level", "component", "variate", "time", "loading"]].itertuples(index=False)
    found = {
        (unescape(level), int(r), unescape(variate), float(time)): float(loading)
        for level, r, variate, time, loading in rows
    }
    points = [(m, t) for m, grid in zip(model.variates_, model.times_, strict=True) for t in grid]
    count = sum(level.components.size for level in model.levels_.values())
    if len(table) != count:
        yield f"it has {len(table)} rows, but the model has {count} loadings."
    for name, level in model.levels_.items():
        for r, component in enumerate(level.components, start=1):
            written = np.array([found.get((name, r, *point), np.nan) for point in points])
            if (wrong := np.flatnonzero(~np.isclose(written, component, 1e-13, 0))).size:
                a = wrong[0]
                yield (
                    f"{name} component {r} differs from the model at {wrong.size} of its points. "
                    f"At variate {points[a][0]!r}, time {points[a][1]:g} it has "
                    f"{'no loading' if np.isnan(written[a]) else written[a]} for {component[a]}."
                )


def _summary(model: LVPCA, path: Path) -> Iterator[str]:
    summary = json.loads(path.read_text(encoding="utf-8"))
    if set(summary["levels"]) != set(model.levels_):
        yield f"it has the levels {list(summary['levels'])}, not {list(model.levels_)}."
    for name, level in model.levels_.items():
        entries = summary["levels"][name]["components"]
        for r, (entry, solution) in enumerate(zip(entries, level.solutions, strict=True)):
            pairs = {key: (entry[key], getattr(level, key)[r]) for key in ("gamma", "alpha", "lam")}
            for key in ("objective", "upper_bound", "gap", "converged", "rank"):
                pairs[key] = entry["certificate"][key], getattr(solution, key)
            for key, (written, stored) in pairs.items():
                if written != (stored if np.isfinite(stored) else None):
                    yield f"{name} component {r + 1} has {key} {written}, but the model {stored}."
