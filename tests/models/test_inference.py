import json
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bbsjax as bj
from tests.behaviour import assert_survives_storage
from tests.models.examples import BareLognormal, GeneralisedPareto, Lognormal, StudentBS, TwoRates


@pytest.mark.slow
def test_a_lognormal_matches_its_closed_forms():
    x = np.exp(np.random.default_rng(0).normal([[0], [5], [-20]], [[1], [0.001], [3]], (3, 48)))
    fit, mu, sigma = bj.fit(x, BareLognormal), np.log(x).mean(1), np.log(x).std(1)
    assert_allclose((fit.params["mu"] - mu) / sigma, 0, atol=1e-6)
    assert_allclose([fit.params["sigma"], *fit.se.values()], [sigma, sigma / 48**0.5, sigma / 96**0.5], rtol=1e-5)
    assert_allclose(fit.loglik, stats.lognorm.logpdf(x.T, sigma, scale=np.exp(mu)).sum(0), rtol=1e-10)


def test_its_asymptotic_tests_match_theirs(x):
    y, options = np.log(x), {"null": {"mu": 1.7}, "method": "asymptotic", "model": BareLognormal}
    z2 = (y.mean() - 1.7) ** 2 / y.var()
    score = 48 * z2 / (1 + z2)
    expected = {bj.lr_test: 48 * np.log1p(z2), bj.wald_test: 48 * z2, bj.score_test: score, bj.gradient_test: score}
    for test, statistic in expected.items():
        assert test(x, **options).statistic == pytest.approx(statistic, rel=1e-5)


@pytest.mark.statistical
def test_its_correction_and_bootstrap_recover_students_test(x):
    x = x[::6]
    y = np.log(x)
    null = {"mu": y.mean() + 0.6 * y.std()}
    exact = stats.ttest_1samp(y, null["mu"], alternative="less").pvalue
    test = partial(bj.signed_lr_test, x, null, model=Lognormal)
    assert test(method="asymptotic").pvalue < 0.75 * exact
    assert test(method="fraser").pvalue == pytest.approx(exact, rel=0.05)
    assert abs((bootstrap := test(n_resamples=1999)).pvalue - exact) < 3 * bootstrap.mc_se


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: bj.lr_test(x, {"mu": 2}, model=BareLognormal), r"no sampler.*asymptotic.*draw\(self, key\)"),
        (lambda x: bj.simulate(BareLognormal(0, 1), 10, 10), "no sampler"),
        (lambda x: bj.signed_lr_test(x, {"mu": 2}, model=BareLognormal, method="fraser"), "no CDF"),
        (lambda x: bj.fit(x, BareLognormal, censored=x > 9), r"no CDF.*cumulative\(self, x\)"),
        (lambda x: bj.fit(x, BareLognormal, solver="profile"), 'cannot fit BareLognormal; use solver="newton"'),
    ],
)
def test_what_is_missing_is_named(x, call, message):
    with pytest.raises(ValueError, match=message):
        call(x)


def test_censoring_and_counts(x):
    cut = stats.CensoredData.right_censored(np.log(np.minimum(x, 9)), x > 9)
    values, counts = np.unique(np.minimum(x, 9), return_counts=True)
    fit = bj.fit(values, Lognormal, weights=counts, censored=values == 9)
    assert_allclose(list(fit.params.values()), stats.norm.fit(cut), rtol=2e-4)


@pytest.mark.slow
def test_a_bounded_parameter_keeps_its_intervals_inside(x):
    def loglik(share):
        return np.log(share * np.exp(-x / 3) + (1 - share) / 10 * np.exp(-x / 30)).sum()

    fit, best = bj.fit(x / 3, TwoRates), optimize.minimize_scalar(lambda share: -loglik(share), bounds=(0, 1))
    assert fit.params["share"] == pytest.approx(best.x, abs=1e-4)
    drops = [-best.fun - loglik(end) for end in fit.confint(method="profile")["share"]]
    assert drops == pytest.approx([stats.chi2.ppf(0.95, 1) / 2] * 2, abs=1e-5)
    low, high = fit.confint(0.999999, "wald")["share"]
    assert 0 < low < best.x < high < 1


@pytest.mark.slow
def test_a_start_outside_the_support_is_moved_into_it():
    x = stats.genpareto(-0.3).rvs(30, random_state=3)
    assert x.max() > x.mean() / 0.4
    expected = stats.genpareto.fit(x, -0.4, fc=-0.4, floc=0, scale=x.max())[2]
    assert bj.fit(x, GeneralisedPareto, fixed={"xi": -0.4}).params["s"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_start_outside_its_bounds_is_replaced(x):
    mine = type("Mine", (TwoRates,), {"start": classmethod(lambda cls, x: cls(-x[0]))})
    assert bj.fit(x / 3, mine).params["share"] == pytest.approx(bj.fit(x / 3, TwoRates).params["share"], abs=1e-5)


@pytest.mark.slow
def test_it_meets_the_built_in_models(x):
    fits = bj.compare(x, ["bbs", Lognormal])
    assert "Lognormal" in str(fits)
    test = bj.nonnested_test(x, "bbs", Lognormal, n_resamples=99)
    assert test.statistic == pytest.approx(fits["bbs"].loglik - fits["Lognormal"].loglik)
    assert test.selected == "bbs"
    assert_survives_storage(test)
    ax = bj.plots.histogram(fits, ax=Figure().subplots())
    assert ax.get_legend_handles_labels()[1] == ["BBS", "Lognormal", "data"]


def test_a_stored_fit_opens_with_or_without_its_class(x):
    fit = bj.fit(x, Lognormal)
    stored = json.loads(json.dumps(fit.to_dict(), sort_keys=True))
    assert (bj.from_dict(stored), str(bj.from_dict(stored))) == (fit, str(fit))
    assert_survives_storage(fit, Lognormal)
    with pytest.raises(ValueError, match=r"from_dict\(stored, Lognormal\)"):
        bj.from_dict(stored).dist.ppf(0.1)
    with pytest.raises(ValueError, match="a fit of Lognormal"):
        bj.from_dict(stored, StudentBS)


def towards_few_degrees(law):
    return jnp.log(law.nu / 4) ** 2 / 2


OPTIONS = {"model": StudentBS, "penalty": towards_few_degrees}


@pytest.mark.slow
def test_a_student_model_is_fitted_and_corrected_as_scipy_would():
    x = StudentBS(0.5, 2, 4).sample(50, seed=0)

    def terms(theta):
        alpha, beta, nu = theta
        density = stats.t.pdf((x - beta) / np.sqrt(x * beta) / alpha, nu) * (x + beta) / (2 * alpha * x**1.5)
        return np.log(density / beta**0.5) - np.log(nu / 4) ** 2 / 100

    def maximum(place, start):
        options = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-12}}
        return place(optimize.minimize(lambda z: -terms(place(z)).sum(), start, **options).x)

    def slopes(function):
        return lambda theta: np.array([function(theta + h) - function(theta - h) for h in 1e-4 * np.eye(3)]) / 2e-4

    full, null = maximum(np.exp, [0, 0, 1]), maximum(lambda z: np.insert(np.exp(z), 1, 2.4), [0, 1])
    assert_allclose(list(bj.fit(x, **OPTIONS).params.values()), full, rtol=1e-5)

    # The paper's U_2, by differences.
    scores, observed = slopes(terms), slopes(slopes(lambda theta: -terms(theta).sum()))
    r, rows = -np.sqrt(2 * np.sum(terms(full) - terms(null))), scores(null)
    rows[1] = terms(full) - terms(null)
    u = np.linalg.det(rows @ scores(full).T) / np.linalg.det(scores(full) @ scores(full).T)
    u *= np.sqrt(np.linalg.det(observed(full)) / np.linalg.det(observed(null)[::2, ::2]))
    test = bj.signed_lr_test(x, {"beta": 2.4}, method="severini", **OPTIONS)
    assert test.statistic == pytest.approx(r + np.log(u / r) / r, rel=1e-4)


@pytest.mark.slow
def test_padding_does_not_spoil_a_correction_through_the_users_cdf():
    x = StudentBS(0.5, 2, 4).sample(50, seed=0)
    test = partial(bj.signed_lr_test, null={"beta": 2.4}, method="fraser", **OPTIONS)
    padded = test(np.r_[x[:45], x[45:] * 0], weights=np.arange(50) < 45)
    assert not padded.uncorrected
    assert padded.statistic == pytest.approx(test(x[:45]).statistic, rel=1e-5)


@pytest.mark.slow
def test_a_student_model_is_simulated_and_resumed(tmp_path):
    test = partial(bj.lr_test, null={"beta": 2.0}, n_resamples=19, **OPTIONS)
    run = {"fit": partial(bj.fit, **OPTIONS), "lr": test, "bs": partial(bj.fit, model="bs")}
    study = partial(bj.simulate, n=50, replications=300, run=run, levels=[0.1], out=tmp_path)
    summary = study(StudentBS(0.5, 2, 4)).summary
    rows = {row[:2]: row[4:6] for row in zip(*summary.values(), strict=True)}
    assert abs(rows["lr.pvalue", "rejection"][0] - 0.1) < 3 * (0.09 / 300) ** 0.5
    assert abs(rows["fit.beta", "bias"][0]) < 0.01 + 3 * rows["fit.beta", "bias"][1]
    assert ("bs.alpha", "bias") not in rows  # another model's alpha has no true value
    assert_allclose(study(StudentBS(0.5, 2, 4)).summary["value"], summary["value"])
    edited = type("StudentBS", (StudentBS,), {"draw": lambda self, key: self.beta})
    with pytest.raises(ValueError, match="another study"):
        study(edited(0.5, 2, 4))
