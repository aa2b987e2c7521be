"""The estimates of rho where pairs of replicates are seldom seen together, or not at all."""

import numpy as np
import pytest

from lvpca_ref import LVPCAWarning, steps

from ..inputs import centred, two_levels, white

ESTIMATORS = [steps.paper_correlation, steps.projected_correlation]
pytestmark = [
    pytest.mark.parametrize("estimator", ESTIMATORS),
    pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning"),
]


def test_a_single_replicate_is_independent(estimator):
    found = estimator(centred(white(5, 1, 3)))
    assert found.rho.tolist() == [[1]] and found.source == "independent"


def test_a_rarely_seen_pair_is_named_and_not_taken_as_uncorrelated(estimator):
    values = two_levels(40, 4, 8) + 4 * white(40, 4, 1, seed=1)
    values[4::2, 0] = values[5::2, 1] = np.nan
    with pytest.warns(LVPCAWarning, match="'1' and '2': fewer"):
        assert not estimator(centred(values), 0.8).uncorrelated[0, 1]


def test_one_subject_with_both_replicates_is_not_enough_beside_their_means(estimator):
    values = white(30, 4, 2)
    values[1::2, 0] = values[2::2, 1] = np.nan
    with pytest.raises(ValueError, match="in one subject only"):
        estimator(centred(values))
