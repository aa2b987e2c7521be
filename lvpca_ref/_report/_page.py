"""Fill the page's templates. They escape every value, so that no label can become markup."""

from __future__ import annotations

import platform
import re
from collections.abc import Mapping
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from .. import __version__
from .._data.curves import Curves
from ..plots._components import STABLE
from ..plots._fit import as_labelled
from ..plots._lookup import check_fitted
from ._conclusions import conclusions, tied_components
from ._figures import (
    LIMITS,
    association_figures,
    component_figures,
    localized_figures,
    model_figures,
)
from ._summary import summarize
from ._words import said_once
from ._zeros import localized_beside

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._inference.resampling import Bootstrap
    from .._model.estimator import LVPCA

_LIBRARIES = ("numpy", "scipy", "cvxpy", "scs", "scikit-learn", "pandas", "statsmodels")
_SECTION = re.compile(r"<!-- associations -->.*?<!-- /associations -->", re.DOTALL)


def render_report(
    model: LVPCA,
    curves: ArrayLike | Curves | None = None,
    associations: pd.DataFrame | None = None,
    bootstrap: Bootstrap | None = None,
) -> str:
    """Describe a fit in one HTML page that works offline.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    curves : Curves, or array of shape (N, J, M, P), optional
        The data, for the plots of fitted against observed curves.
    associations : DataFrame, optional
        From `associate`.
    bootstrap : result of `bootstrap`, optional
        Adds bands, intervals and the stability of the zeros.

    Returns
    -------
    str
        The page. Write it as UTF-8.
    """
    check_fitted(model)
    return page_and_summary(model, curves, associations, bootstrap)[0]


def page_and_summary(
    model: LVPCA,
    curves: ArrayLike | Curves | None,
    associations: pd.DataFrame | None,
    bootstrap: Bootstrap | None,
    origin: Mapping[str, Any] | None = None,
) -> tuple[str, dict[str, Any]]:
    """The content of report.html and of summary.json."""
    data = None if curves is None else as_labelled(model, curves)
    localized = localized_beside(model, data)
    summary = summarize(model, origin, bootstrap, localized)
    ties = tied_components(model, summary)
    page = _render(
        "report.html",
        model=model,
        summary=summary,
        conclusions=conclusions(summary, ties),
        notes=list(said_once(summary["notes"])),
        ties=ties,
        solutions=[solution for level in model.levels_.values() for solution in level.solutions],
        stable=STABLE,
        sampled=data is not None and data.values.size > LIMITS["values"],
        components=component_figures(model, bootstrap),
        localized=localized_figures(model, localized),
        figures=model_figures(model, data, bootstrap, summary["noise_is_uneven"]),
        settings={name: _setting(value) for name, value in vars(model._settings).items()},
        versions=_versions(),
        associations=_associations(associations),
    )
    return page, summary


def with_associations(page: str, associations: pd.DataFrame) -> str | None:
    """Replace a page's regressions. The rest is kept, since redrawing it would need the data.

    Returns None if `render_report` did not write the page.
    """
    found = _SECTION.search(page)
    if found is None:
        return None
    return page[: found.start()] + _associations(associations) + page[found.end() :]


def _associations(table: pd.DataFrame | None) -> str:
    if table is None:
        return _render("associations.html", table=None)
    about_scores = table[table["effect"] != "moderator"].dropna(subset="p_value")
    return _render(
        "associations.html",
        table=table,
        facts=table.attrs,
        figures=association_figures(table),
        terms=table.groupby("term", sort=False).agg(
            tests=("p_value", "count"),
            significant=("significant", "sum"),
            smallest=("p_value", "min"),
            adjusted=("p_adjusted", "min"),
        ),
        strongest=about_scores.sort_values(["p_adjusted", "p_value"]).head(
            max(10, about_scores["significant"].sum())
        ),
    )


def _render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": _percent}
    return environment.get_template(template).render(limits=LIMITS, **values)


def _number(value: float | None, digits: int = 3) -> str:
    return "–" if value is None or np.isnan(value) else f"{value:.{digits}g}"


def _percent(share: float | None, decimals: int = 1) -> str:
    if share is None:
        return "–"
    return "under 0.1%" if 0 < share < 0.0005 else f"{share:.{decimals}%}"


def _setting(value: object) -> str:
    """Describe an argument in a way that is short, and the same in every run."""
    shape = getattr(value, "shape", ())
    if np.prod(shape) > 12:
        return f"an array of shape {shape}"
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    text = str(value)
    return text if len(text) <= 200 else f"{text[:200]}…"


def _versions() -> dict[str, str]:
    versions = {"lvpca-ref": __version__, "Python": platform.python_version()}
    for library in (*_LIBRARIES, "matplotlib"):
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return versions
