"""Results say so when the scatter is not what the model assumes, and only then."""

import numpy as np

import agreeglmm as ag
from tests.support import COLUMNS, shared_data


def scatter_notes(data):
    notes = ag.fit(data, **COLUMNS).agreement(interval="none").notes
    return " ".join(note for note in notes if "scatter" in note)


def test_errors_that_grow_with_the_level_are_noted():
    data = ag.simulate(subjects=60, var_interaction=0.01, var_residual=0.01, seed=1)
    assert "more at higher levels" in scatter_notes(data.assign(y=np.exp(data.y)))
    assert "less at higher levels" in scatter_notes(data.assign(y=-np.exp(data.y)))
    assert not scatter_notes(data)


def test_the_haemoglobin_data_are_noted():
    assert "more at higher levels" in scatter_notes(shared_data("dclhb"))


def test_outliers_are_noted():
    data = ag.simulate(subjects=60, seed=2)
    data.loc[[3, 50, 121], "y"] += [12, -12, 12]
    assert "far more than others" in scatter_notes(data)


def test_normal_studies_are_rarely_noted(cardiac):
    studies = [ag.simulate(subjects=30, missing=0.1, seed=seed) for seed in range(60)]
    assert sum(bool(scatter_notes(data)) for data in [cardiac, *studies]) <= 1
