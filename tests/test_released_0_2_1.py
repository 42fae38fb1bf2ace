"""What users of release 0.2.1 (commit e9f291f) may have pickled, beside what 0.2.0's test holds.
This file never changes."""

import pickle
from pathlib import Path

import pytest
from helpers import assert_same_rows

import twr_blocks as twr


def test_pickles_of_results_estimates_and_functions_load():
    stored = pickle.loads((Path(__file__).parent / "released/0.2.1/results.pickle").read_bytes())
    fresh = twr.compare(twr.System(1, 2), ["mmse", "scaled-identity"], [0, 5, 10, 15], draws=200)
    assert_same_rows(fresh.rows(), stored["results"].rows())
    assert list(stored["columns"]["bit_errors"]) == list(fresh["mmse"]["bit_errors"])
    assert stored["gain"] == pytest.approx(fresh.gain("mmse", "scaled-identity", ber=0.1))
    assert "[" in f"{stored['gain']:.1f}" and stored["results"].plot().axes
    assert [getattr(twr, f.__name__) for f in stored["functions"]] == stored["functions"]
