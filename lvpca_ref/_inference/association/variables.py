"""Turn a spreadsheet's columns into the numbers of a regression."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._base.arrays import Array
from ..._base.notices import notify
from .regressions import Predictors, unit_columns
from .subjects import as_label

TRANSFORMS = {"sqrt": np.sqrt, "log": np.log}
_NO = {"no", "n", "false", "control", "controls", "healthy", "negative", "absent"}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "."}


def tidy_column(values: pd.Series) -> pd.Series:
    """Read a column as numbers if it holds numbers, and else as categories.

    Among numbers, codes such as ``NA`` mean missing. Among words they are a category, and only an
    empty cell is missing. A mixture is refused, since one mistyped age would otherwise turn every
    age into a category.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        return values.astype(float)
    text = pd.Series([as_label(value) for value in values], index=values.index, dtype=object)
    given = text[[label is not None and label.lower() not in _MISSING for label in text]]
    if any(re.fullmatch(r"0\d+", label) for label in given):  # Sites 01, 02 are codes, not amounts.
        return text.astype("category")
    numbers = pd.to_numeric(given, errors="coerce").astype(float)
    if numbers.notna().all():
        return numbers.reindex(values.index)
    if numbers.notna().mean() > 0.5:
        raise ValueError(
            f"Column {values.name!r} holds numbers, but also {given[numbers.isna()].iloc[0]!r}. "
            "Correct that cell, or empty it if the value is missing. If these are categories, "
            "name them all with words."
        )
    return text.astype("category")


def tidy_outcome(values: pd.Series) -> pd.Series:
    """As `tidy_column`, but among words one such as "no" or "control" comes first."""
    tidy = tidy_column(values)
    if tidy.dtype != "category" or values.dtype == "category":
        return tidy
    labels = [label for label in tidy.cat.categories if label.lower() not in _MISSING]
    labels = labels if len(labels) == 2 else list(tidy.cat.categories)
    return tidy.cat.set_categories(sorted(labels, key=lambda label: label.lower() not in _NO))


def build_predictors(
    rows: pd.DataFrame,
    outcome: Any,
    moderator: Any,
    adjust_for: list[Any],
    transform: str | None,
    family: str,
) -> Predictors:
    """Code complete rows, indexed by subject, and refuse what no score could be regressed on."""
    if len(rows) < 3:
        raise ValueError(
            f"Only {len(rows)} subjects have scores and values of "
            f"{', '.join(map(repr, rows.columns))}: too few for a regression."
        )
    y, event = _outcome(rows[outcome], transform, family)
    nothing = np.empty((len(rows), 0))
    V, terms = (nothing, []) if moderator is None else _code(rows[moderator])
    nuisance = np.hstack([nothing, *(_code(rows[column])[0] for column in adjust_for)])
    n_coefficients = 2 + 2 * V.shape[1] + nuisance.shape[1]
    if len(rows) <= n_coefficients:
        raise ValueError(
            f"{len(rows)} subjects are too few for a regression with {n_coefficients} "
            "coefficients. Use fewer covariates, or merge categories."
        )
    shared = np.column_stack([np.ones(len(rows)), V, nuisance])
    others = ", ".join(repr(column) for column in rows.columns if column != outcome)
    if unit_columns(shared) is None:
        raise ValueError(f"Of {others}, one follows from the others. Leave it out.")
    if unit_columns(np.column_stack([shared, y])) is None:
        raise ValueError(
            f"The outcome {outcome!r} follows exactly from {others}, which leaves nothing for a "
            "score to explain. Leave out the covariate that repeats it."
        )
    if moderator is not None:
        sizes = rows[moderator].value_counts().loc[lambda counts: counts > 0]
        if (len(sizes) == 2 or rows[moderator].dtype == "category") and sizes.min() < 2:
            raise ValueError(
                f"Only one subject has {moderator!r} = {sizes.idxmin()!r}, so that group has no "
                "slope. Merge it with another, or leave the subject out."
            )
    if event is not None and (rarer := int(min(y.sum(), len(y) - y.sum()))) < 5 * (
        n_coefficients - 1
    ):
        notify(
            f"Only {rarer} subjects have the rarer value of {outcome!r}, under five for each "
            "coefficient. Logistic regression then has little power, and its estimates run large."
        )
    return Predictors(y, V, tuple(terms), nuisance, event)


def _outcome(values: pd.Series, transform: str | None, family: str) -> tuple[Array, str | None]:
    """The outcome as numbers and, if the regression is to be logistic, the value coded as 1."""
    n_values, categories = values.nunique(), values.dtype == "category"
    if categories and n_values > 2:
        raise ValueError(
            f"The outcome {values.name!r} must be numbers or two categories, but holds {n_values}, "
            f"such as {values.iloc[0]!r}. Merge them into two, or leave some subjects out."
        )
    if transform is not None and (categories or family == "logistic"):
        raise ValueError(f"A yes/no outcome such as {values.name!r} takes no transform.")
    if family == "logistic" and n_values > 2:
        raise ValueError(
            f"Logistic regression needs an outcome with two values; {values.name!r} has {n_values}."
        )
    y = _code(values)[0][:, 0]
    if n_values == 2 and family != "linear" and transform is None:
        return (y == y.max()).astype(float), as_label(values.iloc[int(y.argmax())])
    if transform is None:
        return y, None
    outside = y < 0 if transform == "sqrt" else y <= 0
    if outside.any():
        raise ValueError(
            f"Subject {values.index[outside][0]!r} has {values.name!r} = {y[outside][0]:g}, which "
            f"has no {transform}. Shift the outcome, or choose another transform."
        )
    return TRANSFORMS[transform](y), None


def _code(values: pd.Series) -> tuple[Array, list[str]]:
    """Give a number one column, and categories an indicator for each but the first."""
    if values.nunique() < 2:
        raise ValueError(
            f"Column {values.name!r} is the same for every matched subject, so it can be no part "
            "of a regression."
        )
    if values.dtype == "category":
        indicators = pd.get_dummies(values.cat.remove_unused_categories(), drop_first=True)
        return indicators.to_numpy(float), [f"{values.name}[T.{name}]" for name in indicators]
    numbers = values.to_numpy(float)
    if np.isinf(numbers).any():
        raise ValueError(
            f"Subject {values.index[np.isinf(numbers)][0]!r} has an infinite {values.name!r}. "
            "Correct that cell, or empty it."
        )
    return numbers[:, None], [str(values.name)]
