"""Each series is read and cleaned once in a call, and carries what later steps need."""

import numpy as np
import pandas as pd
import pytest
from support import walks

import timepoint
from timepoint.inputs import validation
from timepoint.series import GapWarning


@pytest.fixture
def cleaned(monkeypatch):
    """The names of the series that have been cleaned so far."""
    names, fill_gaps = [], validation._fill_gaps
    monkeypatch.setattr(
        validation, "_fill_gaps", lambda one, name: names.append(name) or fill_gaps(one, name)
    )
    return names


CALLS = {
    "nearest": lambda model, X: model.nearest(X[:2], X[2:]),
    "pairwise": lambda model, X: model.pairwise(X),
    "average": lambda model, X: model.average(X),
    "neighbours": lambda _, X: timepoint.TimePointClassifier().fit(X[:4], [0, 0, 1, 1]).predict(X[4:]),
    "ridge": lambda _, X: timepoint.TimePointRidgeClassifier().fit(X[:4], [0, 0, 1, 1]).predict(X[4:]),
    "clusters": lambda _, X: timepoint.TimePointClusterer(2).fit(X),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_call_cleans_each_series_once(model, rng, cleaned, call):
    CALLS[call](model, list(walks(rng, 6, 80)))
    assert len(cleaned) == 6


@pytest.mark.parametrize("command", ["classify", "distances", "find", "align"])
def test_a_command_cleans_each_series_once(cli, rng, cleaned, command):
    has_many = command in ("classify", "distances")
    for name in "ab":
        table = np.column_stack([[0, 0, 1, 1], walks(rng, 4, 80)]) if has_many else walks(rng, 1, 80).T
        np.savetxt(f"{name}_TRAIN.tsv" if has_many else f"{name}.csv", table, "%g", "\t")
    assert cli(command, *(f"{name}_TRAIN.tsv" if has_many else f"{name}.csv" for name in "ab"))[0] == 0
    assert len(cleaned) == (8 if has_many else 2)


def test_a_clean_series_knows_its_channels_gaps_and_features(model):
    frame = pd.DataFrame({"b": [1, None, 3, 4, None], "a": [5, None, None, 8, None]}, dtype=float)
    features = model.extract(pd.DataFrame({"a": [1.0, 3, 2], "b": [2.0, 1, 0]}))
    with pytest.warns(GapWarning):
        x, y = validation.validate({"x": frame, "y": features})
    assert x.channels == y.channels == ("a", "b") and x.values.tolist() == [[5, 6, 7, 8], [1, 2, 3, 4]]
    assert x.recorded.tolist() == [True, False, True, True] and x.padding == 1
    assert x.features is None and y.features is features and y.recorded is None
    assert y.with_values(y.values.copy()).features is features and y.with_values(-y.values).features is None
