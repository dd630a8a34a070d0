"""The bias, the Bartlett factor and Firth's estimates, with covariates and censoring."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import bbsjax as bj
from bbsjax.data.observations import Observations
from bbsjax.data.scheme import Scheme, censoring_atoms
from tests.models.examples import ByHazard, ByReliability

slow = pytest.mark.slow
RNG = np.random.default_rng(1)
COLUMNS = {"a": RNG.random(12), "b": 1e4 + RNG.random(12), "c": RNG.normal(size=12) * 1e-6}
X = np.array([31.0, 48, 55, 62, 70, 77, 85, 93, 104, 118, 131, 150])


def exponential_bias(failing, slope):
    """n times that of the log scale. ``failing`` is the chance of a failure, and ``slope`` its derivative in that."""
    return -1 / (2 * failing) - slope / failing**2


@pytest.mark.parametrize("tested", [["b"], ["a", "c"]])
def test_a_normal_regressions_terms(tested):
    law = bj.Lognormal(0.7, 3.0)
    expected = 1 + (2 * 4 - len(tested) + 2) / (2 * 12)
    assert bj.bartlett_factor(law, 12, tested, covariates=COLUMNS) == pytest.approx(expected, abs=1e-8)


@slow
def test_the_normal_models_factor_and_bias():
    law, design = bj.Normal(1e3, 0.7), {"covariates": COLUMNS, "coefficients": {"a": 2.0}}
    assert bj.bartlett_factor(law, 12, ["a"], **design) == pytest.approx(1 + 9 / 24, abs=1e-8)
    assert bj.cox_snell_bias(law, 12, **design)["sigma"] == pytest.approx(-0.7 * 9 / 48, rel=1e-7)


@slow
def test_the_exponentials_bias_under_each_kind_of_censoring():
    """n times the scale's bias is that of its log, and half the log's variance."""

    def expected(failing, slope):
        return exponential_bias(failing, slope) + 1 / (2 * failing)

    law, stops = bj.Exponential(1.0), np.array([0.01, 1.0, 3.0, np.inf])
    assert bj.cox_snell_bias(law, 1, censoring=1.0)["scale"] == pytest.approx(0.920674, abs=5e-7)
    by_unit = expected(np.mean(-np.expm1(-stops)), -np.sum(stops[:3] * np.exp(-stops[:3])) / 4)
    assert 4 * bj.cox_snell_bias(law, 4, censoring=stops)["scale"] == pytest.approx(by_unit, rel=1e-8)
    for censoring in (bj.Exponential(2.0), stats.expon(scale=2)):
        assert bj.cox_snell_bias(law, 1, censoring=censoring)["scale"] == pytest.approx(expected(2 / 3, -2 / 9), 1e-5)


@slow
def test_a_fits_expectations_are_under_the_bootstraps_censoring():
    stopped = bj.fit(np.minimum(X, 100), "weibull", censored=X > 100)
    assert stopped.bias("cox-snell") == pytest.approx(bj.cox_snell_bias(stopped.dist, 12, censoring=100.0), rel=1e-8)

    # A failure before 55 is as likely to draw that time as any one of the ten units then at risk is to be censored.
    censored = np.isin(X, [55, 150])
    mixed = bj.fit(np.tile(X, 5), "weibull", censored=np.tile(censored, 5))
    stops = np.repeat([55.0, 150], [5 + 1, 54])
    assert mixed.bias("cox-snell") == pytest.approx(bj.cox_snell_bias(mixed.dist, 60, censoring=stops), rel=1e-8)


@pytest.mark.parametrize(("most", "tolerance"), [(32, 0.01), (6, 0.04)])
def test_the_censoring_times_are_those_that_a_resample_draws(most, tolerance):
    rng = np.random.default_rng(2)
    sample = Observations(rng.random(60), np.ones(60), rng.random(60) < 0.4, covariates=(np.arange(60.0) % 3,))
    rows = np.broadcast_to(np.arange(60), (40_000, 60))
    drawn = Scheme(sample).observe(rows, np.full(rows.shape, 2.0), lambda _: rng.random(rows.shape)).x
    times, chances = censoring_atoms(sample, most)
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose((np.minimum(times, 2) * chances).sum(axis=1), drawn.mean(axis=0), atol=tolerance)


@slow
@pytest.mark.parametrize("law", [bj.Gamma(2.0, 1.0), bj.with_cure("weibull")(2.0, 1.0, 0.3)], ids=["gamma", "cure"])
def test_the_identities_hold_under_censoring_and_it_can_be_too_late_to_matter(law):
    factor = bj.bartlett_factor(law, 50, ["shape"], censoring=2.0)
    assert 1 < factor < 1.2
    if isinstance(law, bj.Gamma):
        late = bj.bartlett_factor(law, 50, ["shape"], censoring=35.0)
        assert late == pytest.approx(bj.bartlett_factor(law, 50, ["shape"]), abs=1e-7)


@slow
def test_a_curved_nulls_factor_is_that_of_the_parameter():
    options = {"covariates": {"z": COLUMNS["a"]}, "censored": X > 100, "method": "lawley"}
    x = np.minimum(X, 100)
    found = bj.lr_test(x, {lambda d: d.at({"z": 0.5}).logsf(50.0): -0.4}, model="weibull", **options)
    null = {"level~Intercept": np.log(0.4)}
    expected = bj.lr_test(x, null, model=ByHazard, formula={"level": "I(z - 0.5)"}, **options)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-7)
    found = bj.lr_test(X, {lambda law: law.sf(50.0): 0.5}, model="weibull", method="lawley")
    expected = bj.lr_test(X, {"reliability": 0.5}, model=ByReliability, method="lawley")
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-7)


@slow
@pytest.mark.filterwarnings("ignore:For the sample, a bias exceeds")
@pytest.mark.parametrize(
    ("of_phi", "name", "expected"),
    [
        (None, "Intercept", (-6.15957, -6.14837, -6.14171)),
        (None, "phi", (440.278, 261.206, 261.038)),
        ("1", "phi~Intercept", (6.08741, 5.71191, 5.61608)),
        ("temp", "phi~temp", (0.01457, 0.01148, 0.003763)),
    ],
)
def test_kosmidis_and_firths_beta_regression(public_data, of_phi, name, expected):
    table = public_data("gasoline", as_table=True)
    options = {"covariates": table, "formula": {"mu": "batch + temp", "phi": of_phi} if of_phi else "batch + temp"}
    result = bj.fit(table["yield"], "beta", **options)
    found = result.params[name], result.params[name] - result.bias("cox-snell")[name]
    found += (bj.firth(table["yield"], "beta", **options).params[name],)
    for value, published in zip(found, expected, strict=True):
        assert round(value, len(str(published).partition(".")[2])) == published


@slow
@pytest.mark.parametrize(
    ("formula", "term", "expected"),
    [
        ("log(Work) + I(log(Work)**2)", "I(log(Work) ** 2)", (1.388369, 1.069799)),
        ({"beta": "log(Work)", "alpha": "log(Work)"}, "alpha~log(Work)", (0.630023, 1.074327)),
    ],
)
def test_the_biaxial_datas_factors(public_data, formula, term, expected):
    table = public_data("biaxial", as_table=True)
    options = {"model": "bs", "covariates": table, "formula": formula}
    w, corrected = (bj.lr_test(table.Life, {term: 0}, method=m, **options).statistic for m in ("asymptotic", "lawley"))
    assert (w, w / corrected) == pytest.approx(expected, abs=1e-6)


@slow
def test_firths_lognormal_regression_has_its_closed_form_in_a_batch_and_is_stored():
    x = np.exp(RNG.normal(size=(3, 12)))
    x[1, 0] = -1
    with pytest.warns(bj.FitWarning, match="1 of 3 samples cannot be fitted"):
        result = bj.firth(x, "lognormal", covariates=COLUMNS)
    terms = np.transpose([np.ones(12), *(column - column.mean() for column in COLUMNS.values())])
    squares = np.linalg.lstsq(terms, np.log(x[::2]).T)[1]
    assert_allclose(result.params["sigma"][::2], np.sqrt(squares / (12 - 4.5)), rtol=1e-6)
    assert result.status.tolist() == ["ok", "invalid", "ok"]
    stored = bj.from_dict(json.loads(json.dumps(result.to_dict())))
    assert (stored, str(stored)) == (result, str(result))
    assert "Firth's bias reduction" in str(stored)


@slow
def test_firths_estimate_is_finite_for_a_lot_with_no_failures():
    x, lot = np.r_[np.minimum(X, 100), [100.0] * 5], ["A"] * 12 + ["B"] * 5
    result = bj.firth(x, "exponential", censored=x == 100, covariates={"lot": lot}, formula="lot - 1")

    def adjusted_score(log_scale, lives):
        stop = 100 / np.exp(log_scale)
        failing = -np.expm1(-stop)
        return (
            lives.sum() / np.exp(log_scale)
            - np.sum(lives < 100)
            - failing * exponential_bias(failing, -stop / np.exp(stop))
        )

    expected = [optimize.brentq(adjusted_score, 2, 12, args=(lives,)) for lives in (x[:12], x[12:])]
    assert_allclose(list(result.params.values()), expected, rtol=1e-6)
    weibull = bj.firth(x, "weibull", censored=x == 100, covariates={"lot": lot})
    assert weibull.success
    assert np.isfinite([*weibull.params.values(), *weibull.se.values()]).all()


@slow
def test_a_firth_fits_likelihood_intervals_are_those_of_the_maximum():
    reduced, plain = bj.firth(X, "weibull"), bj.fit(X, "weibull")
    assert reduced.loglik == pytest.approx(bj.log_likelihood(reduced.dist, X))
    assert reduced.confint(method="profile") == plain.confint(method="profile")
    assert reduced.quantile_interval(0.1, n_resamples=39) == plain.quantile_interval(0.1, n_resamples=39)
    assert np.sqrt(np.prod(reduced.confint(method="wald")["shape"])) == pytest.approx(reduced.params["shape"])
    with pytest.raises(ValueError, match="no bias of order 1/n"):
        reduced.bias()


@slow
def test_a_derivation_for_a_regression_is_checked_entry_by_entry():
    def information(design, sigma, scale):
        n = len(design)
        return np.block([[2 * n, np.zeros(len(scale))], [np.zeros((len(scale), 1)), design.T @ design]]) / sigma**2

    def bias(design, sigma, scale):
        n, p = design.shape
        return {"sigma": -sigma * (2 * p + 1) / (4 * n), "a": 0.01}

    def bartlett(design, sigma, scale):
        n, p = design.shape
        return {"a": 1 + (2 * p + 1) / (2 * n), ("a", "c"): 1 + (2 * p + 1) / (2 * n)}

    options = {"covariates": COLUMNS, "formula": "a + c", "points": 5}
    check = bj.check_derivation("lognormal", information=information, bias=bias, bartlett=bartlett, **options)
    assert check.wrong == ["bias[a]", "bartlett[a, c]"]
    assert check.entries["bartlett[a, c]"].expected == pytest.approx(1 + 6 / 24)
    assert len(check.entries) == 16 + 2 + 2
    with pytest.raises(ValueError, match="cdf is checked only without covariates"):
        bj.check_derivation("lognormal", cdf=information, **options)


@slow
def test_a_derivation_with_a_varying_shape_and_censoring():
    def information(design, shape, scale):
        terms = design["scale"]
        shapes = np.exp(design["shape"] @ shape)
        failing = [
            integrate.quad(stats.weibull_min(k, scale=size).pdf, 0, 2)[0]
            for k, size in zip(shapes, np.exp(terms @ scale), strict=True)
        ]
        return {("scale~a", "scale~a"): np.sum(shapes**2 * failing * terms[:, 1] ** 2)}

    options = {"covariates": COLUMNS, "formula": {"scale": "a", "shape": "c"}, "points": 2}
    assert bj.check_derivation("weibull", information=information, censoring=2.0, **options).ok
    assert not bj.check_derivation("weibull", information=information, censoring=3.0, **options).ok
