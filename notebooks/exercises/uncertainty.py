"""Exercises on resampling: notebook 8."""

import numpy as np

from .marking import expect


def mark_cosine(answer) -> str:
    a, b = np.array([3.0, 4.0, 0.0]), np.array([0.0, -2.0, 0.0])
    mistakes = {
        "a component's sign is arbitrary, so take the absolute value.": -0.8,
        "divide by the lengths of both vectors.": 8,
    }
    expect(answer(a, b), 0.8, "the cosine between (3, 4, 0) and (0, -2, 0)", mistakes)
    expect(answer(b, b), 1, "the cosine of a vector with itself")
    return "`agreement` is its median over the pairs of halves."


def mark_half_error(answer) -> str:
    for N, m in ((100, 20), (90, 45)):
        mistakes = {
            "that is the error of the part. It shares its subjects with the whole.": m**-0.5,
            "that is the variance; take its square root.": 1 / m - 1 / N,
        }
        what = f"the standard deviation for {m} of {N} subjects"
        expect(answer(N, m), np.sqrt(1 / m - 1 / N), what, mistakes)
    return "At m = N / 2 it equals the error of the whole, which is why `bootstrap` draws halves."
