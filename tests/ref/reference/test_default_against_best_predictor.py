"""The default recipe's predictions against the best possible ones, under the true covariances.

The best predictor's error is uncorrelated with anything that is computed from the data. So another
predictor's mean squared error is the best one's, plus the mean square of their difference.
"""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from lvpca_ref import LVPCA
from lvpca_ref.reference import mixed_model as mm

from .mixed_designs import studies

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def error_ratio(found, best):
    squares = (np.reshape(found, best.values.shape) - best.values) ** 2
    return np.sqrt(1 + squares.sum() / np.sum(best.errors**2))


def error_ratios(study):
    """The root mean squared error over the best predictor's, for each level and for the gaps."""
    model = LVPCA(2, rho=study.rho, **study.options).fit(study.curves)
    ratios = {"gaps": error_ratio(model.impute(study.curves).rows, mm.filled(study.truth, study.Y))}
    for name, level in model.levels_.items():
        best = mm.scores(study.truth, study.Y, name, level.components / study.Y.shape[1])
        ratios[name] = error_ratio(level.scores, best)
    return ratios


def of_150_curves(levels):
    N = 50 if levels in (None, "subject") else 18
    return studies(levels=levels, absent=[0.3, 0.0], gaps=0.2, n=12, N=N)


@settings(max_examples=8, phases=[Phase.generate])  # An example takes seconds, so do not shrink.
@given(
    st.sampled_from([None, "subject", "subject/b", "subject + b", "subject*b"]).flatmap(
        of_150_curves
    )
)
def test_scores_and_filled_values_err_little_more_than_the_best(study):
    """The best predictor knows the covariances, which the fit must estimate."""
    ratios = error_ratios(study)
    assert ratios.pop("gaps") < 1.4
    assert max(ratios.values()) < 2.4, ratios
