"""Notice when each group numbers its units anew, so that different units share a label."""

import numpy as np
from scipy.special import fdtri, stdtrit

from .._base.arrays import Array, Indices
from .._base.labels import coded_labels, combined_codes
from .._base.notices import notify
from .._data.design import Grouping, indicator
from .._data.formula import written
from .centred import Centred
from .terms import FixedTerms


def check_shared_labels(centred: Centred, terms: FixedTerms) -> None:
    """Warn if a unit's curves are alike under one label of a factor, but not across its labels."""
    design, present = centred.design, centred.present
    top, points = design.levels[0], slice(None, None, len(centred.mean) // 100 + 1)
    columns = {name for level in design.levels[:-1] for name in level.columns}
    columns |= {level.covariate[0] for level in design.levels if level.covariate}
    for name in (name for name in terms.labels if name not in (terms.implied, *columns)):
        labels = coded_labels(design.table[name][present])[0]
        factor = Grouping(name, (name,), labels)
        if any(level.is_within(factor) for level in design.take(present).levels[:-1]):
            continue  # A level already accounts for curves with the same label being alike.
        if _fall_apart(centred._matrix.block(points=points)[present], top.codes[present], labels):
            both = ":".join(map(written, (name, *top.columns)))
            notify(
                f"Curves of one {top.name} are alike if they have the same {name}, but hardly "
                f"otherwise. If each {name} numbers its own units, then different ones were taken "
                f"as one. Tell them apart with {both} in levels. If not, the effect of {name} "
                "differs much between them, which its errors allow for."
            )


def _fall_apart(rows: Array, units: Indices, labels: Indices) -> bool:
    cells, first = combined_codes([units, labels], len(units))
    counts, owners = np.bincount(cells).astype(float), units[first]
    same_pairs = np.bincount(owners, counts * (counts - 1))
    other_pairs = np.bincount(owners, counts) ** 2 - np.bincount(owners, counts**2)
    used = (same_pairs > 0) & (other_pairs > 0)
    if (N := int(used.sum())) < 3:
        return False
    squares = np.bincount(units, np.sum(rows**2, axis=1))
    of_cells = np.bincount(owners, np.sum((indicator(cells) @ rows) ** 2, axis=1))
    of_units = np.sum((indicator(units) @ rows) ** 2, axis=1)
    # For each unit, the mean product of two curves with the same label, and with different labels.
    same = (of_cells - squares)[used] / same_pairs[used]
    other = (of_units - of_cells)[used] / other_pairs[used]
    within = squares.sum() / len(rows) - same.mean()
    excess = fdtri(N - 1, len(rows) - len(counts), 0.999) - 1
    cells_differ = counts.mean() * (same - other).mean() > excess * within
    units_differ = other.mean() > stdtrit(N - 1, 0.975) * other.std(ddof=1) / np.sqrt(N)
    return bool(cells_differ and other.mean() < same.mean() / 2 and not units_differ)
