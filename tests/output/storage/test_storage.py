import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bbsjax as bj
from tests.behaviour import assert_behaves_alike, through_json

pytestmark = pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
PEAKED = [0.2, 0.9, 0.95, 0.98, 1, 1.01, 1.03, 1.06, 1.1, 4.5]
FITS = {
    "one": lambda x: bj.fit(x),
    "bs": lambda x: bj.fit(x, "bs", fixed={"alpha": 0.5}),
    "weighted": lambda x: bj.fit(x, strength=0.5, weights=np.linspace(0, 1.1, 48)),
    "limit": lambda x: bj.fit(PEAKED, penalty="none"),
    "ragged": lambda x: bj.fit([x, PEAKED, [], [1, np.inf, np.nan]], "gbs2"),
    "grid": lambda x: bj.fit(x.reshape(2, 2, 12)),
    "empty": lambda x: bj.fit(np.empty((0, 5))),
}


@pytest.mark.parametrize("name", FITS)
def test_a_result_comes_back_as_it_was(x, name):
    result = FITS[name](x)
    for copy in (pickle.loads(pickle.dumps(FITS[name](x))), through_json(result)):
        assert_behaves_alike(copy, result)
        assert copy.dist == result.dist
        assert copy != bj.fit(x + 1)
        for field in ("n", "cov", "loglik", "objective", "aic", "bic", "status", "success", "on_kink", "cov_fallback"):
            assert_array_equal(getattr(copy, field), getattr(result, field), strict=True)


def test_rounded_rows_come_back_as_they_were_given(x):
    """They are fitted as counts of the distinct intervals, but each row has its own residual."""
    rounded = bj.Lifetimes.rounded(x.round(), 1)
    result = bj.fit(rounded, "bs")
    stored = result.to_dict()
    assert (stored["lower"], stored["samples"]) == ([rounded.lower.tolist()], [rounded.upper.tolist()])
    assert through_json(result).residuals().shape == (48,)
    assert_behaves_alike(through_json(result), result)

    values, counts = np.unique(x.round(), return_counts=True)
    for same_fit in (bj.Lifetimes.rounded(x.round()[::-1], 1), bj.Lifetimes.rounded(values, 1, counts)):
        other = bj.fit(same_fit, "bs")
        assert other.params == pytest.approx(result.params)
        assert other != result


def test_infinity_and_nan_are_spelt_out():
    stored = bj.fit(PEAKED, penalty="none").to_dict()
    assert stored["params"] == {"alpha": "inf", "beta": 1.0, "gamma": "inf"}
    assert stored["se"] == {"alpha": None, "beta": None, "gamma": None}


def test_version_1_still_opens():
    """The file is never regenerated: it stands for what users have stored."""
    one, batch = map(bj.from_dict, json.loads(Path(__file__).with_name("results_v1.json").read_text()))
    assert one.params == pytest.approx({"alpha": 0.626033, "beta": 0.689522, "gamma": -0.131289}, abs=1e-6)
    assert (one.n, one.se["beta"]) == (25, pytest.approx(0.085348, abs=1e-6))
    assert batch.status.tolist() == ["limit", "invalid"]
    assert batch.dist.logpdf(np.array(PEAKED)[:, None])[:, 0].sum() == pytest.approx(-6.632770, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a stored result"),
        ({"version": 99}, "format version 99.*upgrade"),
        ({"params": {"alpha": 1}}, "damaged.*beta"),
        ({"status": "fine"}, "damaged"),
        ({"cov": [1, 2]}, "damaged"),
        ({"samples": []}, "damaged"),
    ],
)
def test_a_wrong_dict_is_refused(x, change, message):
    with pytest.raises(ValueError, match=message):
        bj.from_dict(bj.fit(x).to_dict() | change)
