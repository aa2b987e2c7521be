"""Exercises on fixed effects and random slopes: notebook 10."""

import numpy as np

from .marking import expect


def mark_slope_error(answer) -> str:
    slopes = np.array([[1.0, 0.0], [2.0, 4.0], [6.0, 2.0]])
    spread = slopes.std(axis=0, ddof=1)
    mistakes = {
        "that is the spread of the mice. Their mean is more precise.": spread,
        "divide the sum of squares by N - 1: the mean was estimated.": slopes.std(axis=0) / 3**0.5,
    }
    expect(answer(slopes), spread / np.sqrt(3), "the standard error at each point", mistakes)
    return "If all mice get the same doses, this is exactly the `std_error` of a fit."


def mark_inflation(answer) -> str:
    for trials, slope_variance, own_variance in ((40, 0.25, 1.0), (10, 1.0, 2.0)):
        ratio = 1 + trials * slope_variance / own_variance
        mistakes = {"that is the ratio of the variances; take its square root.": ratio}
        found = answer(trials, slope_variance, own_variance)
        expect(found, np.sqrt(ratio), f"the factor for {trials} trials", mistakes)
    return "More trials make it worse, and more mice do not help."
