"""The bias and the Bartlett factor, against closed forms, exact results and simulation."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bbsjax as bj
from bbsjax.inference.corrections import integrating
from bbsjax.likelihood import cumulants
from bbsjax.simulation.grid import read_grid
from tests.behaviour import assert_survives_storage
from tests.models.examples import GeneralisedPareto

slow = pytest.mark.slow


class Exponential(bj.Model):
    mean_life: float = bj.parameter(above=0)

    def log_density(self, x):
        return -jnp.log(self.mean_life) - x / self.mean_life


class TwistedWeibull(bj.Model):
    """shape = exp(a) + a, and the scale depends on both parameters. So a test of a is a test of the shape."""

    a: float
    b: float = bj.parameter(above=0, below=5)

    def log_density(self, x):
        shape = jnp.exp(self.a) + self.a
        z = shape * (jnp.log(x) - self.b**3 + self.a * self.b)
        return z - jnp.exp(z) + jnp.log(shape / x)


class LogLaplace(bj.Model):
    """With a kink that it does not declare."""

    centre: float

    def log_density(self, x):
        return -jnp.abs(jnp.log(x) - self.centre) - jnp.log(2 * x)


def test_the_exponential():
    """W's exact mean is 2 n (log n - digamma(n)), whose next term is of order 1 / n^3."""
    law, n = Exponential([0.01, 30.0]), np.array([[7], [100]])
    assert bj.bartlett_factor(law, n, ["mean_life"]) == pytest.approx(np.tile(1 + 1 / (6 * n), 2), abs=1e-9)
    assert bj.bartlett_factor(law, 100, "mean_life") == pytest.approx(200 * (np.log(100) - special.digamma(100)), 1e-7)


def test_the_known_biases():
    shape, sigma, scale = np.array([0.5, 2, 40]), np.array([0.1, 0.7, 3]), np.array([[1e-200], [3.0]])
    assert bj.cox_snell_bias(bj.Weibull(shape, 5), 10)["shape"] * 10 / shape == pytest.approx(1.37953, abs=1e-5)
    lognormal = bj.cox_snell_bias(bj.Lognormal(sigma, scale), 1)
    assert lognormal["sigma"] == pytest.approx(np.tile(-0.75 * sigma, (2, 1)), rel=1e-8)
    assert lognormal["scale"] / scale == pytest.approx(np.tile(sigma**2 / 2, (2, 1)), rel=1e-8)


@slow
def test_the_bs_bias_agrees_with_its_closed_form_and_not_with_a_wrong_one():
    assert bj.cox_snell_bias(bj.BS(0.8, 2), 1) == pytest.approx({"alpha": -0.648105, "beta": 0.543158}, abs=1e-6)

    def bias(alpha, beta):
        h = alpha * np.sqrt(np.pi / 2) - np.pi * special.erfcx(np.sqrt(2) / alpha) / 2
        k = 1 + alpha * h / np.sqrt(2 * np.pi)
        return {"alpha": -alpha / 4 * (1 + (2 + alpha**2) / k), "beta": beta * alpha**2 / (2 * k)}

    assert bj.check_derivation("bs", bias=bias, points=10).ok
    check = bj.check_derivation("bs", bias=lambda alpha, beta: [-0.75 * alpha, bias(alpha, beta)["beta"]], points=10)
    assert check.wrong == ["bias[alpha]"]
    assert check.entries["bias[alpha]"].expected == pytest.approx(bias(**check.entries["bias[alpha]"].where)["alpha"])


@pytest.mark.slow
@pytest.mark.parametrize(("tested", "excess"), [(["scale"], 3 / 2), (["sigma"], 11 / 6), (["sigma", "scale"], 11 / 12)])
def test_the_lognormals_factors(tested, excess):
    assert bj.bartlett_factor(bj.Lognormal(0.7, 1e200), 12, tested) == pytest.approx(1 + excess / 12, abs=1e-9)


@slow
def test_a_known_parameter():
    law = bj.Lognormal(0.7, 3.0)
    assert bj.bartlett_factor(law, 12, ["sigma"], fixed=["scale"]) == pytest.approx(1 + 1 / 36, abs=1e-9)
    assert bj.cox_snell_bias(law, 1, fixed=["scale"]) == pytest.approx({"sigma": -0.7 / 4, "scale": 0}, abs=1e-9)


@slow
@settings(max_examples=20)
@given(st.floats(0, 2), st.floats(0.1, 3))
def test_the_factor_does_not_depend_on_the_parametrisation(a, b):
    assume(abs(3 * b**2 - a) > 0.1)  # where that is 0, b does not move the scale, and the map has no inverse
    twisted, plain = TwistedWeibull(a, b), bj.Weibull(np.exp(a) + a, np.exp(b**3 - a * b))
    for ours, theirs in ((["a"], ["shape"]), (["a", "b"], ["shape", "scale"])):
        assert bj.bartlett_factor(twisted, 1, ours) == pytest.approx(bj.bartlett_factor(plain, 1, theirs), rel=1e-6)


def test_lawleys_test_divides_by_the_factor(x):
    samples, options = [x, x[:9], [1.0, -1.0]], {"null": {"sigma": 0.4}, "model": "lognormal"}
    with pytest.warns(bj.FitWarning, match="1 of 3 samples cannot be fitted"):
        test = bj.lr_test(samples, method="lawley", **options)
    ratios = np.array([np.log(one).var() / 0.4**2 for one in samples[:2]])
    n = np.array([48, 9])
    expected = n * (ratios - 1 - np.log(ratios)) / (1 + 11 / (6 * n))
    assert test.statistic == pytest.approx([*expected, np.nan], nan_ok=True)
    assert test.pvalue[:2] == pytest.approx(stats.chi2.sf(expected, 1))
    stored = test.to_dict()
    assert (stored["version"], stored["n_resamples"]) == (1, 0)
    assert_survives_storage(test)
    assert "Lawley" in str(test)


@slow
def test_the_factor_is_taken_at_the_restricted_fit_in_a_study_too():
    law, options = bj.BS(1.5, 1.0), {"null": {"beta": 1.0}, "model": "bs"}
    x = law.sample(10, seed=3)
    factor = bj.bartlett_factor(bj.fit(x, "bs", fixed={"beta": 1.0}).dist, 10, ["beta"])
    plain, corrected = (bj.lr_test(x, method=method, **options).statistic for method in ("asymptotic", "lawley"))
    assert corrected == pytest.approx(plain / factor, rel=1e-9)
    run = {"lr": {"function": "lr_test", "method": "lawley"} | options}
    study = {"replications": 20, "n": 10, "distribution": {"model": "bs", "alpha": 1.5, "beta": 1.0}, "run": run}
    run = read_grid(study).points[0].cell.run | {"plain": partial(bj.lr_test, method="asymptotic", **options)}
    columns = bj.simulate(law, n=10, replications=20, run=run).columns
    assert (columns["lr.pvalue"] > columns["plain.pvalue"]).all()


def pull(law):
    return 2 * jnp.log(law.sigma) + jnp.log(law.scale)


@slow
def test_a_fits_bias_has_the_penaltys_term(x):
    """This penalty gives sigma^2 = S / (n + 2) and takes sigma^2 / n from log(scale), to this order."""
    result = bj.fit(x, "lognormal", penalty=pull)
    sigma, scale = result.params.values()
    expected = {"sigma": -1.75 * sigma / 48, "scale": -scale * sigma**2 / 2 / 48}
    assert result.bias("cox-snell") == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_the_bootstrap_bias_is_near_the_exact_one(x):
    resamples, n = 2000, 6
    with pytest.warns(bj.FitWarning):
        result = bj.fit([x[:n], [1.0, -1.0]], "lognormal")
    with pytest.warns(bj.FitWarning, match="No bias for 1 of 2 samples"):
        bias = result.bias(n_resamples=resamples)
    sigma, law = result.params["sigma"][0], stats.chi(n - 1, scale=n**-0.5)
    assert bias["sigma"][0] / sigma == pytest.approx(law.mean() - 1, abs=4 * law.std() / resamples**0.5)
    assert np.isnan(bias["sigma"][1])


@pytest.mark.statistical
def test_the_default_penaltys_term_agrees_with_simulation():
    """BBS with beta known is smooth. The estimate's first-order term has mean 0, and is taken away to cut the noise."""
    law, n, free = bj.BBS(0.5, 1.0, -1.0), 400, [0, 2]
    x = law.sample((10_000, n), seed=0)
    result = bj.fit(x, fixed={"beta": 1.0})
    first_order = bj.score(law, x)[:, free] @ np.linalg.inv(n * law.fisher_information()[np.ix_(free, free)])
    errors = result.params["gamma"] + 1 - first_order[:, 1]
    typical = bj.fit(law.ppf((np.arange(n) + 0.5) / n), fixed={"beta": 1.0})
    simulated = pytest.approx(errors.mean(), abs=4 * errors.std() / len(errors) ** 0.5)
    assert typical.bias("cox-snell")["gamma"] == simulated
    assert bj.cox_snell_bias(law, n, fixed=["beta"])["gamma"] != simulated


@slow
def test_too_small_a_sample_draws_a_warning():
    with pytest.warns(bj.FitWarning, match="a bias exceeds its standard error"):
        bj.fit([1.0, 2.0], "weibull").bias("cox-snell")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: bj.cox_snell_bias(bj.BBS(0.5, 1, -1), 20), "BBS with beta free.*kinks.*bootstrap"),
        (lambda x: bj.bartlett_factor(bj.GBS2(1, 1, 1), 20, ["nu"]), "GBS2 with beta free.*bootstrap"),
        (lambda x: bj.check_derivation("bbs", bias=lambda **_: 0), "BBS with beta free"),
        (lambda x: bj.lr_test(x, {"gamma": 0.0}, method="lawley", penalty="none"), "BBS with beta free"),
        (lambda x: bj.lr_test(x, {"gamma": 0.0}, method="lawley", fixed={"beta": 7}), "no term for a penalty"),
        (lambda x: bj.lr_test(x, {"gamma": 0.0}, method="skovgaard", fixed={"beta": 7}), "no term for a penalty"),
        (lambda x: bj.fit(x).confint(method="skovgaard"), "BBS with beta free"),
        (lambda x: bj.firth(x, "bbs", covariates={"order": np.arange(48)}), "BBS with beta free"),
        (lambda x: bj.firth(x, penalty="jeffreys"), "takes the place of a penalty"),
        (lambda x: bj.firth(bj.Lifetimes(x - 1, x)), "right-censored data, and not interval-censored data"),
        (lambda x: bj.cox_snell_bias(bj.BS(1, 1), 20, censoring=[1, 2]), "one for each of the n units"),
        (lambda x: bj.cox_snell_bias(bj.BS(1, 1), 20, censoring=0), "must be above 0"),
        (lambda x: bj.cox_snell_bias(bj.BS(1, 2), 2, covariates={"z": [1, 2]}, formula="z - 1"), "no intercept"),
        (lambda x: bj.lr_test(bj.Lifetimes(x, x, x / 2), {"beta": 7}, method="lawley", model="bs"), "not truncated"),
        (lambda x: bj.wald_test(x, {"beta": 7}, method="lawley"), "method must be one of"),
        (lambda x: bj.fit(x).bias("cox-snell"), "BBS with beta free"),
        (lambda x: bj.fit(x, "lognormal").bias(n_resamples=0), "n_resamples"),
        (lambda x: bj.fit(x).bias("jackknife"), "method must be one of"),
        (lambda x: bj.bartlett_factor(bj.BS(1, 1), 20, ["gamma"]), "must name some of alpha, beta"),
        (lambda x: bj.bartlett_factor(bj.BS(1, 1), 20, {"beta": 2}), "whose values are the law's"),
        (lambda x: bj.bartlett_factor(bj.BS(1, 1), 20, []), "one or more of the free"),
        (lambda x: bj.bartlett_factor(bj.BS(1, 1), 20, "beta", fixed="beta"), "one or more of the free"),
        (lambda x: bj.cox_snell_bias(bj.BS(1, 1), 0), "n must be positive"),
        (lambda x: bj.cox_snell_bias(bj.BS([1, 2, 3], 1), [10, 20]), r"n has shape \(2,\)"),
        (lambda x: bj.cox_snell_bias("bs", 20), "law must be a distribution"),
        (lambda x: jax.jit(lambda a: bj.cox_snell_bias(bj.BS(a, 1), 20))(1.0), "cannot run under jit"),
    ],
)
def test_what_has_no_expansion_is_refused_by_name(call, message, x):
    with pytest.raises(ValueError, match=message):
        call(x)


@slow
def test_a_users_model_is_judged_at_its_parameters():
    xi = 0.3
    expected = {"xi": -(1 + xi) * (3 + xi) / (1 + 3 * xi), "s": 2 * (3 + 5 * xi + 4 * xi**2) / (1 + 3 * xi)}
    assert bj.cox_snell_bias(GeneralisedPareto(xi, 2.0), 1) == pytest.approx(expected, rel=1e-7)
    with pytest.raises(ValueError, match=r"GeneralisedPareto\(xi=-0.1, s=2.0\), as its support moves with xi and s"):
        bj.cox_snell_bias(GeneralisedPareto([xi, -0.1], 2.0), 1)
    with pytest.raises(ValueError, match="Bartlett's identity of order 2 fails"):
        bj.cox_snell_bias(LogLaplace(0.3), 20)


def test_a_poor_quadrature_fails_loudly(x, monkeypatch):
    def cut_short(places, data, *, model):
        return jnp.minimum(cumulants.unit_panels(places, data, model=model), 5.0 * places[:, :1, None])

    monkeypatch.setattr(integrating, "unit_panels", cut_short)
    with pytest.raises(ValueError, match=r"does not hold for Lognormal.*cumulants of order 4 are not finite"):
        bj.lr_test(x, {"sigma": 0.4}, model="lognormal", method="lawley")
    with pytest.warns(bj.FitWarning, match="No correction for 2 of 2 samples"):
        assert np.isnan(bj.fit([x, x[:9]], "lognormal").bias("cox-snell")["sigma"]).all()
