"""Relate an outcome to every score of a fitted model."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._base.checks import check_count
from ..._base.notices import collect_notes, notify
from .corrections import check_alpha, warn_of_small_groups
from .regressions import is_heteroscedastic
from .scores import SubjectScores, subject_scores
from .subjects import (
    MatchedSubjects,
    as_label,
    find_column,
    match_subjects,
    with_index_as_column,
    with_key_column,
)
from .tests import adjust, run_tests
from .variables import TRANSFORMS, build_predictors, tidy_column, tidy_outcome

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
    family: str = "auto",
    robust: bool = False,
    level: str | None = None,
    id_column: str | None = None,
    alpha: float = 0.05,
    n_permutations: int = 9999,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Fit ``outcome ~ score * moderator`` for each score, and correct for multiple testing.

    There is a score for each subject-level component, and for each component of a lower level
    under each of its labels, such as a replicate. Subjects are matched by ID; a warning lists
    those that are left out.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    covariates : DataFrame
        One row for each subject, with the IDs in a column or in the index.
    outcome : str
        A column of numbers, or of two values such as case and control. The model is then for the
        log odds of the larger number or the second category; ``attrs["formula"]`` names it.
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
    family : {"auto", "linear", "logistic"}
        By default logistic regression if the outcome has two values, and else least squares.
    robust : bool
        Use standard errors (HC2) that hold when the outcome's variance differs between subjects.
    level : str, optional
        For a model with `levels`, the level whose units have the outcome and count as subjects
        here. By default that of the subject column, or else the first.
    id_column : str, optional
        The column of IDs, if it cannot be found.
    alpha : float
        The level of significance, and one minus that of the (unadjusted) intervals.
    n_permutations : int
        The number of permutations for ``"max-t"``.
    random_state : int, optional
        The seed of those permutations.

    Returns
    -------
    DataFrame
        A row for each score and term: ``level, component, replicate, effect, term, estimate,
        std_error, ci_low, ci_high, t, p_value, p_adjusted, significant, n``. Its ``attrs`` hold
        the settings, and the subjects ``without_covariates``, ``without_scores``,
        ``without_data`` and ``incomplete``.

    References
    ----------
    Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels.
    Journal of Business and Economic Statistics 1, 292-298.

    Examples
    --------
    >>> from lvpca_ref import LVPCA, simulate
    >>> data = simulate(n_subjects=40, n_points=20, random_state=0)
    >>> model = LVPCA(n_components=1).fit(data.Y)
    >>> people = pd.DataFrame({"id": model.subjects_, "y": data.subject_scores[:, 0]})
    >>> associate(model, people, outcome="y").query("significant")["level"].tolist()
    ['subject']
    """
    if transform is not None and transform not in TRANSFORMS:
        raise ValueError(f"transform must be 'sqrt', 'log' or None; got {transform!r}.")
    if family not in ("auto", "linear", "logistic"):
        raise ValueError(f"family must be 'auto', 'linear' or 'logistic'; got {family!r}.")
    frame = with_index_as_column(covariates)
    y = find_column(frame, outcome, "outcome")
    v = None if moderator is None else find_column(frame, moderator, "moderator")
    names = [adjust_for] if isinstance(adjust_for, str) else adjust_for
    others = [find_column(frame, name, "covariate") for name in names]
    columns = [y, *([] if v is None else [v]), *others]
    if len(set(columns)) < len(columns):
        raise ValueError("A column can be only one of outcome, moderator and covariate.")

    with collect_notes() as notes:
        scores = subject_scores(model, level)
        _refuse_fixed_effect(model._fixed.terms.columns, str(y))
        if id_column is None:
            frame, id_column = with_key_column(frame, scores.key)
        for column in columns:
            frame[column] = (tidy_outcome if column == y else tidy_column)(frame[column])
        correction = _checked_correction(correction, groups, alpha, n_permutations)
        regions = _groups(scores, groups) if correction == "group-bh" else {}
        matched = match_subjects(frame, scores.subjects, columns, id_column)
        without_data = [
            s for s, has in zip(scores.subjects, scores.observed, strict=True) if not has
        ]
        _warn_of_excluded_subjects(matched, without_data)
        rows = matched.rows.drop(index=without_data, errors="ignore")
        predictors = build_predictors(rows, y, v, others, transform, family)
        _warn_of_clusters(scores, rows)
        linear = predictors.event is None
        if robust and not linear:
            notify("robust is not used: the variance of a yes/no outcome follows from its mean.")
        robust = robust and linear
        at = pd.Index(scores.subjects).get_indexer(rows.index)
        values = {name: score[at] for name, score in scores.values.items()}
        tests = run_tests(values, predictors, alpha, robust)
        # All regressions must show it: an omitted interaction also gives unequal variances.
        if (
            linear
            and not robust
            and all(is_heteroscedastic(f, predictors) for f, _ in tests.sources if f)
        ):
            notify(
                f"The spread of {y!r} seems to depend on {v!r}, which can make p-values far too "
                "small under any correction. Repeat with robust=True (--robust)."
            )
    adjusted = adjust(tests, correction, regions, alpha, n_permutations, random_state)
    table = tests.table.assign(p_adjusted=adjusted, significant=adjusted <= alpha)
    table["n"] = table.pop("n")

    response = f"{transform}({y})" if transform else str(y)
    response = response if linear else f"logit P({y} = {predictors.event})"
    right = " + ".join(["score" if v is None else f"score * {v}", *map(str, others)])
    table.attrs = {
        "formula": f"{response} ~ {right}",
        "reference": None if v is None else _reference(rows[v]),
        "family": "linear" if linear else "logistic",
        "correction": CORRECTIONS[correction],
        "alpha": alpha,
        "robust": robust,
        "groups": regions,
        "id_column": matched.id_column,
        "without_covariates": matched.without_covariates,
        "without_scores": matched.without_scores,
        "without_data": without_data,
        "incomplete": matched.incomplete,
        "notes": notes,
    }
    return table


def _refuse_fixed_effect(columns: list[str], outcome: str) -> None:
    if outcome.strip().casefold() in map(str.casefold, columns):
        raise ValueError(
            f"The outcome {outcome!r} is a fixed effect of the model, so it was taken out of the "
            "curves before they were scored. Read its test in effect_tests_ (effect_tests.csv), "
            "or fit again without it in mean."
        )


def _checked_correction(correction: str, groups: object, alpha: float, n_permutations: int) -> str:
    check_alpha(alpha)
    plain = str(correction).lower().replace("_", "").replace("-", "")
    name = _SPELLINGS.get(plain, plain)
    if name not in CORRECTIONS:
        raise ValueError(f"correction must be 'bh', 'group-bh' or 'max-t'; got {correction!r}.")
    if groups is not None and name != "group-bh":
        notify(f"The groups are not used: only the correction 'group-bh' has any, not {name!r}.")
    if name == "max-t" and (check_count(n_permutations, "n_permutations", 1) + 1) * alpha < 1:
        raise ValueError(
            f"With {n_permutations} permutations no p-value can reach alpha = {alpha:g}. "
            f"Use at least {np.ceil(1 / alpha - 1):.0f}, and better thousands."
        )
    return name


def _groups(
    scores: SubjectScores, groups: Mapping[str, str] | Sequence[str] | None
) -> dict[str, str]:
    """The group of each label of the lowest level, which is that of its replicate."""
    from ...eeg import scalp_regions

    if not (labels := list(dict.fromkeys(scores.replicates.values()))):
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
    regions = {label: str(given[replicate]) for label, replicate in scores.replicates.items()}
    warn_of_small_groups(list(regions.values()))
    return regions


def _reference(moderator: pd.Series) -> str:
    """The value of the moderator at which the score's coefficient is the slope."""
    value = moderator.sort_values().iloc[0] if moderator.dtype == "category" else 0
    return f"{moderator.name} = {value}"


def _warn_of_clusters(scores: SubjectScores, rows: pd.DataFrame) -> None:
    for column in scores.clusters:
        if column not in rows or (rows[column].dtype != "category" and rows[column].nunique() > 2):
            notify(
                f"The regressions take the units as independent, but some share a {column}. If the "
                f"outcome depends on it, p-values are too small: adjust for {column!r} as a "
                "category (--covariate)."
            )


def _warn_of_excluded_subjects(matched: MatchedSubjects, without_data: list[str]) -> None:
    for subjects, reason in (
        (without_data, "with no data in the model"),
        (matched.without_covariates, "with no row in the covariates"),
        (matched.without_scores, "in the covariates but not in the model"),
        (matched.incomplete, "with a missing outcome, moderator or covariate"),
    ):
        if subjects:
            notify(f"Left out {len(subjects)} {reason}: {', '.join(subjects)}.")
