"""From the user's curves to a checked design. The two-level model becomes one of many."""

import numpy as np
import pandas as pd

from .._base.arrays import Mask
from .._base.checks import first_few
from .._base.notices import notify
from .curves import Curves
from .design import Design, describe, positions

ONE_MEAN = "replicate_means=False (--no-replicate-means)"
INDEPENDENT = "rho='independent' (--rho independent)"


def arrange(curves: Curves, levels: str | None) -> tuple[Curves, Design]:
    """The curves as an array for the two-level model, or as rows under `levels`."""
    if levels is None:
        curves = as_array(curves)
        return curves, Design.of_array(curves)
    if curves._numeric_replicates:
        table, column = curves.design, curves.roles["replicate"]
        curves = curves._replace(_table=table.assign(**{column: pd.to_numeric(table[column])}))
    design = Design.of_formula(curves, levels).top_down()
    rows = curves._replace(values=curves.rows, _table=design.table, _roles=design.roles)
    return rows, design


def check_design(
    curves: Curves, design: Design, present: Mask, levels: str | None, replicate_means: bool
) -> bool:
    """Refuse what the curves that are `present` cannot show. Says if each replicate has a mean."""
    if levels is None:
        # With one replicate, its mean is the mean of all.
        replicate_means = bool(replicate_means) or len(curves.replicates) == 1
        _check_subjects(curves, present.reshape(-1, len(curves.replicates)), replicate_means)
        return replicate_means
    if not present.any():
        raise ValueError("No curve has any value.")
    design.check(present)
    return False


def _check_subjects(curves: Curves, observed: Mask, replicate_means: bool) -> None:
    has_data = observed.any(axis=1)
    if has_data.sum() < 2:
        raise ValueError(
            f"A covariance needs at least 2 subjects with values, but there are {has_data.sum()}."
        )
    if not has_data.all():
        names = [repr(curves.subjects[i]) for i in np.flatnonzero(~has_data)]
        notify(f"No value was observed for subject {first_few(names)}, whose scores are 0.")
    if not replicate_means:
        return
    counts = observed.sum(axis=0)

    def named(which: Mask) -> str:
        rows = np.flatnonzero(which)
        return first_few(
            [f"{curves.replicates[j]!r} ({counts[j]} of {len(observed)})" for j in rows]
        )

    advice = (
        f"If the replicates are visits or trials, fit one mean for all with {ONE_MEAN}; "
        f"their correlation then usually needs {INDEPENDENT}."
    )
    if (counts < 2).any():
        raise ValueError(
            f"A mean cannot be estimated for replicate {named(counts < 2)}: fewer than 2 "
            f"subjects have it. {advice}"
        )
    if (rare := counts < has_data.sum() / 2).any():
        notify(
            f"Fewer than half of the subjects have replicate {named(rare)}. Its mean also "
            f"absorbs any way in which those subjects differ from the others. {advice}"
        )


def as_array(curves: Curves) -> Curves:
    """Rows with factors as subjects by replicates, with NaN where a combination is absent."""
    if curves.values.ndim == 3:
        return curves
    table, roles = curves.design, curves.roles
    if "subject" not in roles:
        raise ValueError(
            f"These curves have the factors {list(table)}, and none has the role of the subject. "
            "Name the random terms with levels= (--levels), such as 'a/b' or 'a + b'."
        )
    roles = {"subject": roles["subject"], "replicate": roles.get("replicate", "replicate")}
    replicates = curves.replicates or ("1",)
    if not curves.replicates:
        table[roles["replicate"]] = "1"
    i = positions(table[roles["subject"]], curves.subjects)
    j = positions(table[roles["replicate"]], replicates)
    rows, order = np.full((len(curves.subjects), len(replicates)), -1), np.arange(len(table))
    rows[i, j] = order
    if (repeated := rows[i, j] != order).any():
        description = describe(table.iloc[np.argmax(repeated)], list(curves.roles.values()))
        raise ValueError(
            f"Several curves have {description}, so they are not subjects by replicates. Name the "
            f"random terms with levels= (--levels), out of the columns {list(curves.design)}."
        )
    values = np.where(rows[..., None] >= 0, curves.values[rows], np.nan)
    # An absent curve takes the covariates of another curve of its subject.
    table = table.iloc[np.where(rows >= 0, rows, rows.max(axis=1)[:, None]).ravel()]
    table = table.reset_index(drop=True)
    table[roles["replicate"]] = np.tile(np.array(replicates, dtype=object), len(rows))
    return curves._replace(values=values, replicates=replicates, _table=table, _roles=roles)
