"""The paper's three applications. The figures were computed apart from this package, with NumPy and SciPy."""

import numpy as np
import pytest

import bbsjax as bj
from bbsjax.runtime.session import Session, within

NAMES, NULL = ("runoff", "depressive", "adhesive"), {"gamma": 0.0}
STATISTICS = {
    "lr_asymptotic": (0.034075, 7.292078, 8.626811),
    "score_asymptotic": (0.05317, 6.955196, 7.328207),
    "wald_asymptotic": (0.024145, 11.063589, 15.466701),
    "gradient_asymptotic": (0.032967, 5.565833, 5.596043),
    "signed_lr_asymptotic": (-0.184594, -2.700385, -2.937143),
    "signed_lr_fraser": (0.415674, -2.468064, -2.579169),
    "signed_lr_severini": (-0.132161, -2.589169, -2.613498),
}
RESAMPLES = 4999


def assert_within_error(pvalue, expected, ours, theirs, digits):
    """Three standard errors of the two bootstraps together, and the rounding of the expected value."""
    error = np.sqrt(expected * (1 - expected) * (1 / ours + 1 / theirs))
    assert pvalue == pytest.approx(expected, abs=3 * error + 0.5 * 10.0**-digits)


@pytest.fixture(scope="module", params=NAMES)
def case(request):
    x = bj.datasets.load(request.param)
    return NAMES.index(request.param), bj.all_tests(x, NULL, alternative="less", n_resamples=RESAMPLES)


def test_every_statistic(case):
    index, results = case
    for name, expected in STATISTICS.items():
        assert results[name].statistic == pytest.approx(expected[index], rel=1e-4), name


def test_bootstrap_pvalues(case):
    index, results = case
    assert_within_error(results["lr_bootstrap"].pvalue, (0.918, 0.012, 0.013)[index], RESAMPLES, 20_000, 3)
    expected, digits = (0.83, 0.011, 0.013)[index], (2, 3, 3)[index]
    assert_within_error(results["signed_lr_bootstrap"].pvalue, expected, RESAMPLES, 20_000, digits)
    # The mean of 4,999 chi-squared draws has an error of 2%, which moves these p-values by 0.001 and 0.0015.
    assert results["lr_bartlett"].pvalue == pytest.approx((0.899, 0.013, 0.018)[index], abs=0.005)


@within(Session(repeats=1))  # or the code could be optimised between two calls, and round otherwise
def test_each_function_gives_its_entry_of_all_tests(x):
    together = bj.all_tests(x, NULL, alternative="greater", seed=4)
    for name, result in together.items():
        test, _, method = name.rpartition("_")
        sided = {"alternative": "greater"} if test == "signed_lr" else {}
        alone = getattr(bj, f"{test}_test")(x, NULL, method=method, seed=4, **sided)
        assert alone == result, name
    assert len(together) == 13


def test_asymptotic_pvalues(x):
    runoff = bj.all_tests(bj.datasets.load("runoff"), NULL)
    for test, published in {"lr": 0.85, "score": 0.81, "wald": 0.87}.items():
        assert published <= runoff[f"{test}_asymptotic"].pvalue < published + 0.01  # the paper truncates
    for method, expected in {"asymptotic": 0.0017, "fraser": 0.0050, "severini": 0.0045}.items():
        less, greater, both = (
            bj.signed_lr_test(x, NULL, alternative=side, method=method).pvalue
            for side in ("less", "greater", "two-sided")
        )
        assert less == pytest.approx(expected, abs=5e-5)
        assert (greater, both) == pytest.approx((1 - less, 2 * less))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "statistic", "pvalues", "digits"),
    [("depressive", -0.016728, (0.022, 0.70), (3, 2)), ("adhesive", 0.022942, (0.67, 0.055), (2, 3))],
)
def test_nonnested(name, statistic, pvalues, digits):
    x = bj.datasets.load(name)
    result = bj.nonnested_test(x, "bbs", "gbs2", level=0.1, n_resamples=RESAMPLES)
    assert result.statistic / x.size == pytest.approx(statistic, rel=1e-4)
    for model, expected, places in zip(("bbs", "gbs2"), pvalues, digits, strict=True):
        assert_within_error(result.pvalues[model], expected, RESAMPLES, 2000, places)
    assert (result.outcome, result.selected) == (("R3", "gbs2") if name == "depressive" else ("R2", "bbs"))


def test_a_null_that_puts_beta_on_an_observation():
    x = bj.datasets.load("depressive")
    assert bj.lr_test(x, {"beta": 6}, method="asymptotic").statistic == pytest.approx(24.0, abs=0.05)
    assert bj.score_test(x, {"beta": 6}, method="asymptotic").statistic == pytest.approx(18.66, abs=0.005)
    units = np.random.default_rng(0).uniform(0.1, 10, 30)  # in some, beta times 1 / beta is not 1
    scores = [bj.score_test(x * unit, {"beta": 6 * unit}, method="asymptotic").statistic for unit in units]
    assert scores == pytest.approx([18.66] * 30, abs=0.005)
