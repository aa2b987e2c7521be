"""Benjamini-Hochberg adjustments of p-values, for the false discovery rate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.notices import notify

# Under the global null, each group adds a probability of about alpha of a false rejection. The
# procedure's guarantee is asymptotic in the size of the groups.
_SMALL_GROUP = 10


def check_alpha(alpha: float) -> None:
    """Refuse a level that is no probability, such as 5 for 5%."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05; got {alpha}.")


def group_bh(p_values: ArrayLike, groups: ArrayLike, alpha: float = 0.05) -> Array:
    """Adjust p-values by the two-stage adaptive group Benjamini-Hochberg procedure.

    The first stage estimates each group's proportion pi of true null hypotheses. The second applies
    Benjamini-Hochberg to the weighted p-values `p * pi / (1 - pi)`. Control of the false discovery
    rate is asymptotic: with small groups the rate is several times `alpha`, and a warning says so.

    Parameters
    ----------
    p_values : array of shape (m,)
        The unadjusted p-values.
    groups : array of shape (m,)
        A label for the group of each p-value.
    alpha : float
        The level. The adjusted values depend on it, so compare them with this level only.

    Returns
    -------
    ndarray of shape (m,)
        Adjusted p-values: 1 in a group where the first stage rejects nothing, and 0 in one where
        it rejects everything.

    References
    ----------
    Hu, Zhao and Zhou (2010). False discovery rate control with groups. Journal of the American
    Statistical Association 105, 1215-1227.

    Examples
    --------
    >>> p_values = [0.001] * 5 + [0.5] * 15
    >>> group_bh(p_values, ["frontal"] * 10 + ["occipital"] * 10)[[0, 5, 10]].round(5).tolist()
    [0.00105, 0.2625, 1.0]
    """
    check_alpha(alpha)
    p, labels = np.asarray(p_values, dtype=float), np.asarray(groups, dtype=object)
    if p.ndim != 1 or labels.shape != p.shape:
        raise ValueError(
            f"p_values and groups must be equally long lists; got shapes {p.shape} and "
            f"{labels.shape}."
        )
    if not np.all((p >= 0) & (p <= 1)):
        raise ValueError("Every p-value must lie between 0 and 1. Remove those that are NaN.")
    if pd.isna(labels).any():
        raise ValueError("groups has a missing label. Give every p-value a group.")
    warn_of_small_groups(labels)
    return _two_stages(p, labels, alpha)


def warn_of_small_groups(labels: ArrayLike) -> None:
    """Warn that group BH is liberal, if the groups are too small for its guarantee."""
    sizes = pd.Series(np.asarray(labels, dtype=object)).value_counts()
    if len(sizes) > 1 and sizes.min() < _SMALL_GROUP:
        notify(
            "Group BH does not hold its level in small groups, and the smallest here has "
            f"{sizes.min()}: with no true effect it reports one several times as often as alpha. "
            "Confirm its findings with the correction 'bh' or 'max-t'."
        )


def split_group_bh(tests: pd.DataFrame, groups: Mapping[str, str], alpha: float) -> Array:
    """Adjust one family as in section 6.2.1 of the paper: each component gets an equal share.

    `tests` has the columns level, component, replicate and p_value. The first stage runs at
    `alpha` itself and the result is multiplied by the number of components, since that, and not
    a first stage at the share, gives the values in the paper's table.
    """
    p, replicates = tests["p_value"].to_numpy(), tests["replicate"].to_numpy()
    adjusted = np.empty(len(p))
    components = tests.groupby(["level", "component"]).indices
    for (level, _), rows in components.items():
        if level != "replicate":
            adjusted[rows] = _step_up(p[rows], len(rows))
        else:
            labels = np.array([groups[replicate] for replicate in replicates[rows]])
            adjusted[rows] = _two_stages(p[rows], labels, alpha)
    return np.minimum(adjusted * len(components), 1.0)


def _two_stages(p: Array, labels: np.ndarray, alpha: float) -> Array:
    codes = pd.factorize(labels)[0]
    null_proportion = np.ones(len(p))
    for code in np.unique(codes):
        members = codes == code
        null_proportion[members] = np.mean(
            _step_up(p[members], members.sum()) > alpha / (1 + alpha)
        )

    # A group in which nothing was rejected has infinite weight, and only counts among the tests.
    has_rejections = null_proportion < 1
    adjusted = np.ones(len(p))
    weighted = (
        p[has_rejections] * null_proportion[has_rejections] / (1 - null_proportion[has_rejections])
    )
    adjusted[has_rejections] = (
        _step_up(weighted, len(p)) * (1 - null_proportion.mean()) * (1 + alpha)
    )
    return np.minimum(adjusted, 1.0)


def _step_up(p: Array, n_tests: int) -> Array:
    """Adjust the smallest of `n_tests` values by BH. The results are not capped at 1."""
    order = np.argsort(p)
    ratios = p[order] * n_tests / np.arange(1, len(p) + 1)
    return np.minimum.accumulate(ratios[::-1])[::-1][np.argsort(order)]
