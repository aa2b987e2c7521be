"""A seeded sample of the random studies, and that their judge notices a wrong fit."""

from dataclasses import replace

import numpy as np
import pytest

from validation.random_studies.generator import draw_study
from validation.random_studies.judge import judge


@pytest.mark.parametrize("first_seed", [1000, 1015])
def test_hardly_any_fit_of_a_random_study_is_far_off(first_seed):
    faults = {seed: judge(draw_study(seed)).faults for seed in range(first_seed, first_seed + 15)}
    far_off = {seed: found for seed, found in faults.items() if found}
    # At a rate of 3%, more than two have a chance of 1%.
    assert len(far_off) <= 2, far_off
    assert not any("crash or refusal" in found for found in far_off.values())


def test_a_wrong_truth_makes_a_fit_far_off():
    studies = map(draw_study, range(100))
    study = next(s for s in studies if {"scattered gaps", "ordinary grid"} <= set(s.traits))
    assert not judge(study).faults
    assert judge(replace(study, noise=3 * study.noise)).faults == ["noise"]
    others = replace(study, effects=[np.roll(x, 1, axis=0) for x in study.effects])
    assert judge(others).faults == ["coverage", "scores", "filled gaps"]
    assert judge(replace(study, settings={"levels": "x/y/z"})).faults == ["crash or refusal"]
