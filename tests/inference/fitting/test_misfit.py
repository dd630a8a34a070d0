"""The warning that a fit expects far more or far fewer failures than there are."""

import numpy as np
import pytest
from scipy import integrate, stats

import bbsjax as bj
from bbsjax.inference.fitting import misfit
from bbsjax.inference.fitting.result import fit_of
from bench.misfit import alarms

LIVES = stats.weibull_min.ppf((np.arange(50) + 0.5) / 50, 0.5)


def test_early_failures_among_many_survivors_are_a_gross_misfit_of_bs():
    lives, counts = np.r_[LIVES[1:], 1000], np.r_[np.ones(49), 4000]
    with pytest.warns(bj.FitWarning) as caught:
        result = bj.fit(lives, "bs", censored=lives == 1000, weights=counts)
    expected = -counts @ result.dist.logsf(lives)
    assert f"BS expects {expected:,.1f} failures while the units were watched, and there are 49" in str(
        caught[-1].message
    )


def test_uncensored_samples_cost_nothing(monkeypatch, x):
    monkeypatch.setattr(misfit, "map_rows", None)
    assert bj.fit([x, x]).success.all()


def test_a_difference_must_be_both_large_and_beyond_chance():
    observed, expected = np.array([[1, 3, 30, 30, 100_000, 100], [9, 20, 90, 10, 120_000, 100.0]])
    assert misfit.are_grossly_apart(observed, expected).tolist() == [False, True, True, True, False, False]


@pytest.mark.slow
def test_the_counts_of_intervals_are_those_of_integration():
    lower, upper = np.array([[0, 0, 0.5, 1, 2, 3], [0.4, 2, 1.5, 1, np.inf, 4]])
    result = bj.fit(bj.Lifetimes(lower, upper), "weibull")
    law = stats.weibull_min(result.params["shape"], scale=result.params["scale"])

    def mean(hazard, low, high):
        if low == high:
            return hazard(low)
        return integrate.quad(lambda x: hazard(x) * law.pdf(x), low, high)[0] / (law.cdf(high) - law.cdf(low))

    forward = [mean(law.logsf, low, low if high == np.inf else high) for low, high in zip(lower, upper, strict=True)]
    backward = [mean(law.logcdf, low or high, high) for low, high in zip(lower, upper, strict=True)]
    observed, expected = misfit.failure_counts(fit_of(result))
    assert observed.tolist() == [[5, 4]]
    np.testing.assert_allclose(expected, [[-sum(forward), -sum(backward)]], rtol=1e-6)


@pytest.mark.slow
def test_too_few_detected_values_are_a_misfit_too():
    values, counts = np.r_[1 / LIVES[1:], 1e-3], np.r_[np.ones(49), 4000]
    data = bj.Lifetimes(np.where(counts > 1, 0, values), values, weights=counts)
    with pytest.warns(bj.FitWarning, match="values that are not left-censored .* there are 49"):
        bj.fit(data, "weibull", fixed={"shape": 0.2, "scale": 1e-5})


@pytest.mark.statistical
@pytest.mark.parametrize(("model", "scheme"), [("bs", "random ends"), ("weibull", "inspections")])
def test_a_true_model_hardly_ever_draws_it(model, scheme):
    """At a rate of 1 in 1,000, more than 4 of 1,000 has a chance of 0.004."""
    drawn, fitted = alarms(model, scheme, 1000, np.random.default_rng(0))
    assert fitted > 990
    assert drawn <= 4
