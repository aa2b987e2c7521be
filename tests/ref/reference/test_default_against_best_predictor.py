"""The default recipe's predictions against the best possible ones, under the true covariances.

The best predictor's error is uncorrelated with anything that is computed from the data. So another
predictor's mean squared error is the best one's, plus the mean square of their difference.
"""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_less

from lvpca_ref import LVPCA
from lvpca_ref.reference import mixed_model as mm

from .mixed_designs import studies

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
LEVELS = [None, "subject", "subject/b", "subject + b", "subject*b"]


def error_ratio(found, best):
    """The root mean squared error over the best predictor's."""
    return np.sqrt(1 + np.sum((found - best.values) ** 2) / np.sum(best.errors**2))


def slope(found, best):
    """Of the best predictions on those found. It is 1 if these are shrunk by the right amount."""
    found = found - found.mean(axis=0)
    return np.vdot(found, best.values) / np.vdot(found, found)


def predictions(study):
    """The fit's and the best ones: for the missing values, and for the scores of each level."""
    model = LVPCA(2, rho=study.rho, **study.options).fit(study.curves)
    best, gaps = mm.filled(study.truth, study.Y), np.isnan(study.Y)
    mean = study.design.X @ mm.least_squares(study.truth, study.Y).values
    found = (model.impute(study.curves).rows - mean)[gaps]
    yield found, mm.Estimate((best.values - mean)[gaps], best.errors[gaps])
    for name, level in model.levels_.items():
        best = mm.scores(study.truth, study.Y, name, level.components / study.Y.shape[1])
        yield level.scores.reshape(best.values.shape), best


def of_150_curves(levels):
    N = 50 if levels in (None, "subject") else 18
    return studies(levels=levels, absent=[0.3, 0.0], gaps=0.2, n=12, N=N)


def test_scores_and_filled_values_err_little_more_than_the_best():
    """The best predictor knows the covariances, which the fit must estimate."""
    ratios, slopes = [], []

    @settings(max_examples=8, phases=[Phase.generate])  # An example takes seconds: do not shrink.
    @given(st.sampled_from(LEVELS).flatmap(of_150_curves))
    def measure(study):
        gaps, *levels = predictions(study)
        ratios.append([error_ratio(*gaps), max(error_ratio(*level) for level in levels)])
        slopes.append([slope(*gaps), slope(*levels[0]), slope(*levels[-1])])
        assert_array_less(ratios[-1], [1.4, 2.4])

    measure()
    assert_array_less(np.mean(ratios, axis=0), [1.2, 1.8])
    assert_allclose(np.mean(slopes, axis=0), 1, atol=0.1)
