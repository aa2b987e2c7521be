"""Relate an outcome to every score of a fitted model."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._base.arrays import Array
from ..._base.notices import collect_notes, notify
from .corrections import check_alpha, warn_of_small_groups
from .regressions import spread_follows_moderator
from .subjects import Matched, as_label, find_column, match_subjects, with_index_as_column
from .tests import ScoreName, adjust, run_tests
from .variables import TRANSFORMS, build_predictors, tidy_column

if TYPE_CHECKING:
    from ..._model.estimator import LVPCA

CORRECTIONS = {
    "bh": "Benjamini-Hochberg",
    "group-bh": "adaptive group Benjamini-Hochberg, split across components",
    "max-t": "permutation max-t",
}
_SPELLINGS = {"groupbh": "group-bh", "gbh": "group-bh", "maxt": "max-t", "permutation": "max-t"}


def associate(
    model: "LVPCA",
    covariates: pd.DataFrame,
    outcome: str,
    moderator: str | None = None,
    groups: Mapping[str, str] | Sequence[str] | None = None,
    correction: str = "bh",
    *,
    adjust_for: str | Sequence[str] = (),
    transform: str | None = None,
    robust: bool = False,
    id_column: str | None = None,
    alpha: float = 0.05,
    n_permutations: int = 9999,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Fit ``outcome ~ score * moderator`` for each score, and correct for their number.

    There is a score for each subject-level component, and for each replicate-level component at
    each replicate. Subjects are matched by ID; a warning lists those that are left out.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    covariates : DataFrame
        One row for each subject, with the IDs in a column or in the index.
    outcome : str
        A column of numbers.
    moderator : str, optional
        A column of numbers, or of categories, of which the first is the reference.
    groups : dict or list of str, optional
        For ``"group-bh"``, the group of each replicate: by label, or in the order of
        ``model.replicates_``. By default the scalp regions of electrodes.
    correction : {"bh", "group-bh", "max-t"}
        Applied over all scores, separately to the score, moderator and interaction effects.
    adjust_for : str or list of str
        Further columns that enter every regression, such as age.
    transform : {"sqrt", "log"}, optional
        Applied to the outcome. The logarithm is the natural one.
    robust : bool
        Use standard errors (HC2) that hold when the outcome's variance differs between subjects.
    id_column : str, optional
        The column of IDs, if it cannot be found.
    alpha : float
        The level of significance, and one minus that of the (unadjusted) intervals.
    n_permutations, random_state : int
        The number and the seed of the permutations for ``"max-t"``.

    Returns
    -------
    DataFrame
        A row for each score and term: ``level, component, replicate, effect, term, estimate,
        std_error, ci_low, ci_high, t, p_value, p_adjusted, significant, n``. Its ``attrs`` hold
        the settings, and the subjects ``without_covariates``, ``without_scores`` and
        ``incomplete``.
    """
    if transform is not None and transform not in TRANSFORMS:
        raise ValueError(f"transform must be 'sqrt', 'log' or None; got {transform!r}.")
    scores = _scores(model)
    frame = with_index_as_column(covariates)
    y = find_column(frame, outcome, "outcome")
    v = None if moderator is None else find_column(frame, moderator, "moderator")
    names = [adjust_for] if isinstance(adjust_for, str) else adjust_for
    others = [find_column(frame, name, "covariate") for name in names]
    columns = [y, *([] if v is None else [v]), *others]
    if len(set(columns)) < len(columns):
        raise ValueError("A column can be only one of outcome, moderator and covariate.")
    for column in columns:
        frame[column] = tidy_column(frame[column])

    with collect_notes() as notes:
        correction = _checked_correction(correction, groups, alpha, n_permutations)
        regions = _groups(model, groups) if correction == "group-bh" else {}
        matched = match_subjects(frame, model.subjects_, columns, id_column)
        _tell_who_is_left_out(matched)
        predictors = build_predictors(matched.rows, y, v, others, transform)
        rows = pd.Index(model.subjects_).get_indexer(matched.rows.index)
        scores = {name: score[rows] for name, score in scores.items()}
        tests = run_tests(scores, predictors, alpha, robust)
        # In every regression, since a true interaction that one leaves out looks like variance.
        if not robust and all(
            spread_follows_moderator(f, predictors) for f, _ in tests.sources if f
        ):
            notify(
                f"The spread of {y!r} seems to depend on {v!r}, which can make p-values far too "
                "small under any correction. Repeat with robust=True (--robust)."
            )
    adjusted = adjust(tests, correction, regions, alpha, n_permutations, random_state)
    table = tests.table.assign(p_adjusted=adjusted, significant=adjusted <= alpha)
    table["n"] = table.pop("n")

    response = f"{transform}({y})" if transform else str(y)
    right = " + ".join(["score" if v is None else f"score * {v}", *map(str, others)])
    table.attrs = {
        "formula": f"{response} ~ {right}",
        "reference": None if v is None else _reference(matched.rows[v]),
        "correction": CORRECTIONS[correction],
        "alpha": alpha,
        "robust": robust,
        "groups": regions,
        "id_column": matched.id_column,
        "without_covariates": matched.without_covariates,
        "without_scores": matched.without_scores,
        "incomplete": matched.incomplete,
        "notes": notes,
    }
    return table


def _checked_correction(correction: str, groups: object, alpha: float, n_permutations: int) -> str:
    check_alpha(alpha)
    plain = str(correction).lower().replace("_", "").replace("-", "")
    name = _SPELLINGS.get(plain, plain)
    if name not in CORRECTIONS:
        raise ValueError(f"correction must be 'bh', 'group-bh' or 'max-t'; got {correction!r}.")
    if groups is not None and name != "group-bh":
        notify(f"The groups are not used: only the correction 'group-bh' has any, not {name!r}.")
    if name == "max-t" and (n_permutations + 1) * alpha < 1:
        raise ValueError(
            f"With {n_permutations} permutations no p-value can reach alpha = {alpha:g}. "
            f"Use at least {np.ceil(1 / alpha - 1):.0f}, and better thousands."
        )
    return name


def _scores(model: "LVPCA") -> dict[ScoreName, Array]:
    """Name every score. That of an absent replicate is a prediction, no measurement: NaN."""
    if not hasattr(model, "levels_"):
        raise ValueError("associate needs a fitted LVPCA model. Call its fit method first.")
    scores = {("subject", r + 1, ""): score for r, score in enumerate(model.subject_.scores.T)}
    if model.replicate_ is not None:
        seen = np.where(model.observed_[:, :, None], model.replicate_.scores, np.nan)
        for r, component in enumerate(seen.T):
            for label, score in zip(model.replicates_, component, strict=True):
                scores["replicate", r + 1, label] = score
    if not scores:
        raise ValueError("The model has no components, so there is no score to regress on.")
    return scores


def _groups(model: "LVPCA", groups: Mapping[str, str] | Sequence[str] | None) -> dict[str, str]:
    from ...eeg import scalp_regions

    labels = model.replicates_
    if model.replicate_ is None or model.replicate_.scores.size == 0:
        return {}
    groups = scalp_regions(labels) if groups is None else groups
    if isinstance(groups, Mapping | pd.Series):
        given = {as_label(label): as_label(group) for label, group in groups.items()}
    elif not isinstance(groups, str) and len(groups) == len(labels):
        given = {label: as_label(group) for label, group in zip(labels, groups, strict=True)}
    else:
        raise ValueError(
            f"groups must give a group for each of the {len(labels)} replicates, as a list or as "
            f"a dict such as {{{labels[0]!r}: 'left', ...}}; got {groups!r}."
        )
    lacking = [label for label in labels if given.get(label) is None]
    if lacking:
        raise ValueError(f"groups has no group for the replicates {', '.join(map(repr, lacking))}.")
    regions = {label: str(given[label]) for label in labels}
    warn_of_small_groups(list(regions.values()))
    return regions


def _reference(moderator: pd.Series) -> str:
    """Say for whom the score's own coefficient is the slope."""
    value = moderator.sort_values().iloc[0] if moderator.dtype == "category" else 0
    return f"{moderator.name} = {value}"


def _tell_who_is_left_out(matched: Matched) -> None:
    for subjects, reason in (
        (matched.without_covariates, "with no row in the covariates"),
        (matched.without_scores, "in the covariates but not in the model"),
        (matched.incomplete, "with a missing outcome, moderator or covariate"),
    ):
        if subjects:
            notify(f"Left out {len(subjects)} {reason}: {', '.join(subjects)}.")
