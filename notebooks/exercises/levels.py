"""Exercises on the covariances of the levels: notebooks 4 and 7."""

import numpy as np
import pandas as pd

from lvpca_ref import Curves, estimate_covariances
from lvpca_ref.testing import check_moments

from .marking import accept, expect, numbers


def mark_leak(answer) -> str:
    for J, r in ((4, 0.3), (5, 0.2)):
        rho = np.where(np.eye(J), 1, r)
        mistakes = {
            "that is c, the share that stays at the replicate level.": 1 - r,
            "leave out the diagonal of rho: only pairs of different replicates count.": rho.mean(),
        }
        expect(answer(rho), r, f"the leak for {J} replicates that all correlate by {r}", mistakes)
    chain = np.array([[1, 0.6, 0], [0.6, 1, 0.3], [0, 0.3, 1]])
    expect(answer(chain), 0.3, "the leak for the correlations 0.6, 0.3 and 0")
    return "It is the mean correlation, 1 - c, and more subjects do not reduce it."


def mark_subject_covariance(answer) -> str:
    Y = np.random.default_rng(0).standard_normal((4, 3, 2, 3))
    numbers(answer(Y, np.eye(3)), (6, 6), "the covariance of 2 variates of 3 points")

    def both(Y, rho):
        return answer(Y, rho), estimate_covariances(Y, rho).replicate

    return accept(check_moments(both, shrink=False))


def mark_session_leak(answer) -> str:
    for S, T in ((3, 4), (2, 5), (6, 2)):
        mistakes = {"a mouse's mean curve keeps 1 / S, but the estimator subtracts some.": 1 / S}
        expect(answer(S, T), (T - 1) / (S * T - 1), f"the leak for S = {S} and T = {T}", mistakes)
    return "It is the mean correlation between a mouse's curves that the sessions cause."


def mark_word_covariance(answer) -> str:
    Y = np.random.default_rng(0).standard_normal((4, 5, 3))
    design = pd.DataFrame(list(np.ndindex(4, 5)), columns=["speaker", "word"])
    curves = Curves.from_rows(Y.reshape(20, 1, 3), design)
    K = estimate_covariances(curves, levels="speaker + word").levels
    mistakes = {
        "the words' means still hold some of the lowest level.": K["word"] + K["replicate"] / 4,
        "a word's mean averages over the speakers.": K["word"] + K["replicate"] * (1 / 4 - 1 / 5),
    }
    expect(answer(Y), K["word"], "the covariance of 5 words said by 4 speakers", mistakes)
    return "The speakers drop out, because every word has the same ones."
