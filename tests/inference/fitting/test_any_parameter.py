"""Covariates on any parameter, against separate fits, SciPy and published maxima."""

import json
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bbsjax as bj
from bbsjax.runtime import cache
from tests.reference import many_starts
from tests.reference.lifetimes import inspected_apart
from tests.reference.users_models import HeavyBS, MyWeibull, SkewBS, ridge

pytestmark = pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
slow = pytest.mark.slow

N = 60
RNG = np.random.default_rng(3)
LOT = np.array(["A", "B", "B"] * 20)
Z = RNG.uniform(-1, 1, N)
TABLE = {"lot": LOT, "z": Z, "length": RNG.uniform(1, 3, N)}
LIVES = RNG.weibull(np.where(LOT == "A", 1.5, 3), N) * np.exp(2 + 0.5 * Z)
BOTH = {"covariates": TABLE, "formula": {"scale": "z", "shape": "lot"}}


def values(result):
    return np.array([*result.params.values()])


def weibull_loglik(theta, x=LIVES):
    scale, shape = np.exp(theta[0] + theta[1] * Z), np.exp(theta[2] + theta[3] * (LOT == "B"))
    return stats.weibull_min.logpdf(x, shape, scale=scale).sum()


def highest(loglik, start):
    with np.errstate(all="ignore"):
        loss = lambda theta: np.nan_to_num(-loglik(theta), nan=1e9)  # noqa: E731
        rough = optimize.minimize(loss, start, method="Nelder-Mead", options={"maxfev": 5000, "fatol": 1e-10})
        return optimize.minimize(loss, rough.x, method="BFGS", jac="3-point")


def test_a_varying_shape_has_scipys_maximum_and_says_what_its_terms_are():
    result, best = bj.fit(LIVES, "weibull", **BOTH), highest(weibull_loglik, [2, 0, 0, 0])
    assert list(result.params) == ["scale~Intercept", "scale~z", "shape~Intercept", "shape~lot[T.B]"]
    assert_allclose(values(result), best.x, atol=1e-5)
    assert result.loglik == pytest.approx(-best.fun, abs=1e-8)
    assert "log(shape) is the sum of each of its terms times its coefficient." in str(result)
    law = result.at({"z": 0.5, "lot": "B"})
    assert (law.scale, law.shape) == pytest.approx(np.exp([best.x[0] + best.x[1] / 2, best.x[2:].sum()]), rel=1e-4)


def test_a_parameter_with_no_formula_keeps_its_name_and_its_own_scale():
    result = bj.fit(1e80 * LIVES, "weibull", covariates=TABLE, formula={"shape": "lot"})
    best = highest(lambda theta: weibull_loglik(np.insert(theta, 1, 0)), [2, 0, 0])
    assert list(result.params) == ["scale", "shape~Intercept", "shape~lot[T.B]"]
    assert_allclose(values(result), [1e80 * np.exp(best.x[0]), *best.x[1:]], rtol=1e-4)
    plain = bj.fit(LIVES, "weibull", covariates=TABLE, formula={"shape": "lot"})
    assert_allclose([*result.se.values()], np.multiply([*plain.se.values()], [1e80, 1, 1]), rtol=1e-6)


def test_the_observed_information_is_that_of_finite_differences():
    result = bj.fit(LIVES, "weibull", information="observed", **BOTH)
    gradient = partial(optimize.approx_fprime, f=weibull_loglik, epsilon=1e-5)
    hessian = optimize.approx_fprime(values(result) - 1e-5, gradient, 1e-5)
    assert_allclose(np.linalg.inv(result.cov), -hessian, rtol=1e-3, atol=0.02)


def observed(kind, x):
    """The arguments of ``fit`` for some rows."""
    rng = np.random.default_rng(0)
    counts, entry = 1 + np.arange(N) % 2, x * rng.random(N) * (np.arange(N) % 4 == 0)
    ends = np.where(LOT == "A", *(np.quantile(x[lot == LOT], 0.85) for lot in "AB"))
    lower, upper = inspected_apart(rng, x, np.median(x) / 5)
    return {
        "complete": lambda rows: {"x": x[rows]},
        "counts": lambda rows: {"x": x[rows], "weights": counts[rows]},
        "censored": lambda rows: {"x": np.minimum(x, ends)[rows], "censored": (x > ends)[rows]},
        "intervals": lambda rows: {"x": bj.Lifetimes(lower[rows], upper[rows], np.minimum(entry, lower)[rows])},
    }[kind]


def two_lots(model):
    if model == "bs-mixture":
        return many_starts.samples("TwoBS", 1, N)[0] * np.where(LOT == "A", 1, 3)
    if model in (SkewBS, HeavyBS):
        return many_starts.samples(model.__name__, 1, N)[0]
    return bj.BBS(np.where(LOT == "A", 0.3, 0.6), np.where(LOT == "A", 2, 5), -1).sample(seed=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "kind"),
    [
        ("weibull", "counts"),
        ("weibull", "intervals"),
        ("lognormal", "censored"),
        ("bs", "complete"),
        ("bbs", "counts"),
        ("bbs", "censored"),
        ("gbs2", "complete"),
        ("bs-mixture", "complete"),
        (SkewBS, "complete"),
    ],
)
def test_a_formula_for_every_parameter_on_two_levels_is_two_separate_fits(model, kind):
    data = observed(kind, two_lots(model))
    apart = [bj.fit(**data(lot == LOT), model=model) for lot in "AB"]
    joint = bj.fit(**data(slice(None)), model=model, covariates=TABLE, formula=dict.fromkeys(apart[0].params, "lot"))
    assert joint.objective == pytest.approx(sum(fit.objective for fit in apart), abs=1e-5)
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in apart), abs=1e-4)
    for lot, own in zip("AB", apart, strict=True):
        finite = np.isfinite(values(own))
        assert_allclose(values(joint.at({"lot": lot}))[finite], values(own)[finite], rtol=1e-4)
    assert joint.success == all(own.success for own in apart)
    if model in ("bs-mixture", "bbs") or not joint.success:  # a penalty's curvature depends on the link
        return
    for name, value in apart[0].params.items():
        slope = 1 if name == "lam" else value
        assert joint.se[f"{name}~Intercept"] * slope == pytest.approx(apart[0].se[name], rel=1e-4)


@slow
def test_bbs_has_the_standard_errors_of_separate_fits_though_its_penalty_varies():
    x = bj.BBS(0.5, np.where(LOT == "A", 2, 5), np.where(LOT == "A", 1.0, -1.5)).sample(seed=4)
    for kind in ("complete", "censored"):
        data, formula = observed(kind, x), dict.fromkeys(("alpha", "beta", "gamma"), "0 + lot")
        joint = bj.fit(**data(slice(None)), covariates=TABLE, formula=formula)
        for lot in "AB":
            own = bj.fit(**data(lot == LOT))
            assert joint.se[f"beta~lot[{lot}]"] * own.params["beta"] == pytest.approx(own.se["beta"], rel=0.02)


@slow
@pytest.mark.parametrize("penalty", ["modified-jeffreys", "jeffreys", ridge])
def test_a_formula_of_one_intercept_leaves_a_penalty_as_it_was(penalty):
    x = two_lots("bbs")
    plain = bj.fit(x, penalty=penalty)
    same = bj.fit(x, penalty=penalty, covariates=TABLE, formula={"gamma": "1"})
    assert_allclose(values(same), values(plain), rtol=1e-5)
    assert same.objective == pytest.approx(plain.objective, abs=1e-7)


@slow
def test_one_level_can_be_at_a_limit_alone():
    scores = special.ndtri((np.arange(30) + 0.5) / 30)
    x = np.exp(np.r_[0.3 * stats.t.ppf(special.ndtr(scores), 2), 0.3 * np.tanh(scores)])
    lots = {"lot": np.repeat(["A", "B"], 30)}
    joint = bj.fit(x, HeavyBS, covariates=lots, formula=dict.fromkeys(("alpha", "beta", "nu"), "lot"))
    heavy, light = bj.fit(x[:30], HeavyBS), bj.fit(x[30:], HeavyBS)
    assert (heavy.status, light.status, joint.status) == ("ok", "limit", "limit")
    assert joint.loglik == pytest.approx(heavy.loglik + light.loglik, abs=1e-4)
    assert [name for name, value in joint.params.items() if np.isinf(value)] == ["nu~lot[T.B]"]
    assert joint.params["nu~Intercept"] == pytest.approx(np.log(heavy.params["nu"]), abs=1e-3)


class Early(bj.Model):
    """A share fails ten times as fast as the rest."""

    share: float = bj.parameter(above=0, below=1)
    life: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        u = x / self.life
        return jnp.log(self.share * 10 * jnp.exp(-10 * u) + (1 - self.share) * jnp.exp(-u)) - jnp.log(self.life)

    @classmethod
    def start(cls, x):
        return cls(0.5, x.mean())


INVERSE_LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda place: -np.expm1(-np.exp(place)),
    "identity": lambda place: np.where((place > 0) & (place < 1), place, np.nan),
    "log": lambda place: np.where(place < 0, np.exp(place), np.nan),
}


@pytest.mark.slow
@pytest.mark.parametrize("link", [None, *list(INVERSE_LINKS)[1:]])
def test_each_link_has_scipys_maximum(link):
    rng = np.random.default_rng(1)
    z = rng.uniform(-1, 1, 140)
    x = rng.exponential(np.where(rng.random(140) < 0.45 + 0.2 * z, 0.1, 1))

    def loglik(theta):
        share = INVERSE_LINKS[link or "logit"](theta[1] + theta[2] * z)
        return np.log(
            share * stats.expon.pdf(x, scale=theta[0] / 10) + (1 - share) * stats.expon.pdf(x, scale=theta[0])
        ).sum()

    result = bj.fit(x, Early, covariates={"z": z}, formula={"share": "z"}, link=link and {"share": link})
    best = highest(loglik, [1, -0.5 if link == "log" else 0.4, 0.1])
    assert (result.status, result.loglik) == ("ok", pytest.approx(-best.fun, abs=1e-7))
    assert_allclose(values(result), best.x, atol=1e-4)
    again = bj.from_dict(json.loads(json.dumps(result.to_dict(), sort_keys=True)))
    assert_allclose(again.at({"z": 0.3}).share, INVERSE_LINKS[link or "logit"](best.x[1] + 0.3 * best.x[2]), rtol=1e-3)


@pytest.mark.slow
def test_an_offset_is_a_term_whose_coefficient_is_one():
    with_offset = bj.fit(LIVES, "weibull", covariates=TABLE, formula="z + offset(log(length))")
    divided = bj.fit(LIVES / TABLE["length"], "weibull", covariates=TABLE, formula="z")
    assert with_offset.params == pytest.approx(divided.params, rel=1e-7)
    assert with_offset.se == pytest.approx(divided.se, rel=1e-7)
    assert with_offset.at({"z": 0, "length": 2}).ppf(0.5) == pytest.approx(2 * divided.at({"z": 0}).ppf(0.5))
    assert "plus offset(log(length))" in str(with_offset)


@slow
def test_intervals_and_tests_follow_an_offset():
    options = {"model": "weibull", "covariates": TABLE}
    with_offset = bj.fit(LIVES, formula="z + offset(log(length))", **options)
    divided = bj.fit(LIVES / TABLE["length"], formula="z", **options)
    for method in ("bootstrap", "profile"):
        found = with_offset.quantile_interval(0.1, method=method, at={"z": 0, "length": 2})
        expected = divided.quantile_interval(0.1, method=method, at={"z": 0})
        assert_allclose(found, 2 * np.array(expected), rtol=0.03 if method == "bootstrap" else 1e-3)
    dip = bj.dip_test(LIVES, covariates=TABLE, formula="z + offset(log(length))")
    assert dip.statistic == pytest.approx(bj.dip_test(LIVES / TABLE["length"], covariates=TABLE, formula="z").statistic)


def test_a_parameter_whose_formula_is_only_an_offset_is_known():
    known = bj.fit(LIVES, "weibull", covariates=TABLE, formula={"shape": "offset(log(length))"})
    best = optimize.minimize_scalar(
        lambda scale: -stats.weibull_min.logpdf(LIVES, TABLE["length"], scale=scale).sum(), (5, 10)
    )
    assert known.params == {"scale": pytest.approx(best.x, rel=1e-6)}
    written = bj.fit(np.empty((0, N)), "weibull", covariates=TABLE, formula={"shape": "1 + offset(log(length))"})
    assert list(written.params) == ["scale", "shape~Intercept"]


class FatigueLimit(bj.Model):
    """Lognormal lives whose median is a power of the stress above a limit. The stress is known for each unit."""

    sigma: float = bj.parameter(above=0)
    level: float
    slope: float
    limit: float
    stress: float

    def log_density(self, x):
        centre = self.level + self.slope * jnp.log((self.stress - self.limit) / 100)
        return jax.scipy.stats.norm.logpdf(jnp.log(x), centre, self.sigma) - jnp.log(x)

    def log_survival(self, x):
        centre = self.level + self.slope * jnp.log((self.stress - self.limit) / 100)
        return jax.scipy.stats.norm.logcdf(centre - jnp.log(x), scale=self.sigma)

    @classmethod
    def start(cls, x):
        return cls(jnp.log(x).std(), jnp.log(x).mean(), -3.0, 100.0, 300.0)


@slow
def test_the_published_maxima(public_data):
    cancer, biaxial, laminate = (public_data(name, as_table=True) for name in ("breast_cancer", "biaxial", "laminate"))
    fit = partial(bj.fit, cancer.years, "weibull", censored=cancer.event == 0, covariates=cancer)
    assert fit(formula="group").loglik == pytest.approx(-811.94191, abs=1e-5)
    assert fit(formula={"scale": "group", "shape": "group"}).loglik == pytest.approx(-810.30905, abs=1e-5)
    both = {"beta": "log(Work)", "alpha": "log(Work)"}
    assert bj.fit(biaxial.Life, "bs", covariates=biaxial, formula=both).loglik == pytest.approx(-314.66953, abs=1e-5)
    fit = partial(bj.fit, laminate.kilocycles, censored=laminate.event != "Failed", covariates=laminate)
    assert fit("lognormal", formula="log(mpa)").loglik == pytest.approx(-898.30313, abs=1e-5)
    both = {"scale": "log(mpa)", "sigma": "log(mpa)"}
    assert fit("lognormal", formula=both).loglik == pytest.approx(-895.19906, abs=1e-5)
    with_limit = fit(FatigueLimit, formula={"stress": "offset(mpa)"})
    assert (with_limit.loglik, with_limit.params["limit"]) == pytest.approx((-889.77370, 209.685), abs=1e-3)


@slow
def test_a_batch_with_fixed_values_is_its_samples_alone():
    batch, fixed = np.array([LIVES, LIVES[::-1], LIVES**2]), {"shape~Intercept": 0.3}
    result = bj.fit(batch, "weibull", fixed=fixed, **BOTH)
    for row, x in enumerate(batch):
        best = highest(lambda theta, x=x: weibull_loglik(np.insert(theta, 2, 0.3), x), [np.log(x).mean(), 0, 0])
        assert_allclose(values(result)[:, row], np.insert(best.x, 2, 0.3), atol=1e-4)


@slow
def test_every_test_of_a_constant_shape_agrees_with_the_likelihood():
    null = {"shape~lot[T.B]": 0.0}
    restricted = highest(lambda theta: weibull_loglik([*theta, 0]), [2, 0, 0])
    lr = 2 * (restricted.fun - highest(weibull_loglik, [2, 0, 0, 0]).fun)
    tests = bj.all_tests(LIVES, null, model="weibull", n_resamples=99, **BOTH)
    assert tests["lr_asymptotic"].statistic == pytest.approx(lr, abs=1e-6)
    for name, test in tests.items():
        assert test.pvalue < 0.05, name
        size = test.statistic**2 if "signed" in name else test.statistic
        assert lr / 2 < size < 2 * lr, name
    assert bj.from_dict(tests["lr_bootstrap"].to_dict()) == tests["lr_bootstrap"]
    assert bj.goodness_of_fit(LIVES, model="weibull", n_resamples=99, **BOTH).pvalue > 0.05


@slow
def test_intervals_are_those_of_separate_fits():
    joint = bj.fit(LIVES, "weibull", covariates=TABLE, formula={"scale": "lot", "shape": "lot"})
    own = bj.fit(LIVES[LOT == "A"], "weibull")
    assert_allclose(
        np.exp(joint.confint(method="profile")["shape~Intercept"]), own.confint(method="profile")["shape"], rtol=1e-4
    )
    for method, tolerance in (("profile", 2e-3), ("bootstrap", 0.15)):
        found = joint.quantile_interval(0.2, method=method, at={"lot": "A"})
        assert_allclose(found, own.quantile_interval(0.2, method=method), rtol=tolerance)
    assert_allclose(joint.residuals()[LOT == "A"], own.residuals(), atol=1e-6)
    expected = own.bias()["shape"] / own.params["shape"]
    assert joint.bias()["shape~Intercept"] == pytest.approx(expected, abs=0.03)


@slow
def test_a_stored_fit_behaves_as_the_original_and_can_be_drawn():
    formula = {"shape": "lot", "life": "z + offset(log(length))"}
    result = bj.fit(LIVES, MyWeibull, covariates=TABLE, formula=formula, censored=LIVES > 12)
    stored = json.loads(json.dumps(result.to_dict(), sort_keys=True))
    again, at = bj.from_dict(stored, MyWeibull), {"lot": "B", "z": 0.2, "length": 2}
    assert (stored["version"], str(again)) == (5, str(result))
    assert again.quantile_interval(0.1, n_resamples=39, at=at) == result.quantile_interval(0.1, n_resamples=39, at=at)
    curve = next(
        line for line in bj.plots.stress_life(again, "z", at=at, level=None).lines if line.get_label() == "median"
    )
    assert_allclose(curve.get_xdata(), result.at(at | {"z": curve.get_ydata()}).ppf(0.5))
    assert len(again.plot().axes) == 4
    assert "shape~lot[T.B]" in str(bj.table(again))


@slow
def test_each_model_of_a_comparison_takes_the_formulas_for_its_own_parameters():
    formula = {"scale": "z", "shape": "lot", "sigma": "lot"}
    fits = bj.compare(LIVES, ["weibull", "lognormal"], covariates=TABLE, formula=formula)
    assert fits["weibull"].loglik == bj.fit(LIVES, "weibull", **BOTH).loglik
    assert list(fits["lognormal"].params)[2:] == ["sigma~Intercept", "sigma~lot[T.B]"]


@slow
def test_a_study_draws_from_each_units_own_law_and_knows_the_truth():
    coefficients = {"scale~z": 0.5, "shape~lot[T.B]": 0.7}
    study = bj.simulate(
        bj.Weibull(1.5, 3),
        N,
        400,
        coefficients=coefficients,
        run={"x": lambda x: x[:, 1], "fit": partial(bj.fit, model="weibull")},
        **BOTH,
    )
    law = stats.weibull_min(1.5 * np.exp(0.7), scale=3 * np.exp(0.5 * Z[1]))
    assert stats.kstest(study.columns["x"], law.cdf).pvalue > 0.01
    summary = study.summary
    bias = {
        output: value
        for output, quantity, value in zip(summary["output"], summary["quantity"], summary["value"], strict=True)
        if quantity == "bias"
    }
    for name, truth in (coefficients | {"scale~Intercept": np.log(3), "shape~Intercept": np.log(1.5)}).items():
        assert bias[f"fit.{name}"] == pytest.approx(study.columns[f"fit.{name}"].mean() - truth)
        assert abs(bias[f"fit.{name}"]) < 0.1


@slow
def test_the_program_does_not_grow_with_the_terms_and_takes_two_hundred(monkeypatch):
    lengths, compiled = [], cache.compiled

    def measured(identity, lower, *more):
        lengths.extend([lower().as_text().count("\n")] if "newton" in identity[0] else [])
        return compiled(identity, lower, *more)

    monkeypatch.setattr(cache, "compiled", measured)
    rng = np.random.default_rng(0)
    for count in (19, 199):
        z = rng.normal(size=(count, 450))
        x = np.exp(z.sum(0) / 20 + rng.normal(size=450))
        result = bj.fit(x, "lognormal", covariates={f"z{i}": column for i, column in enumerate(z)})
        assert_allclose(values(result)[1:], np.linalg.lstsq(np.vstack([np.ones(450), z]).T, np.log(x))[0], atol=1e-8)
    assert lengths[1] < 1.05 * lengths[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": {"shap": "lot"}}, "formula names 'shap', but Weibull has the parameters shape, scale"),
        ({"formula": {}}, "formula must map parameters to text"),
        ({"formula": {"shape": 1}}, "formula must map parameters to text"),
        ({"formula": {"shape": "0"}}, "has no term"),
        ({"formula": {"shape": "lot"}, "link": {"scale": "log"}}, "link names 'scale', which has no formula"),
        ({"formula": {"shape": "lot"}, "link": "sqrt"}, "the link of shape must be one of"),
        ({"formula": {"shape": "lot"}, "link": "probit"}, "the probit link needs two bounds"),
        ({"formula": {"shape": "lot", "scale": "z"}, "link": "log"}, "link must name its parameter"),
        ({"formula": {"shape": "z + I(2 * z)"}}, r"shape~I\(2 \* z\) is a combination of shape~z"),
        ({"formula": "z:offset(length)"}, "an offset cannot be crossed"),
        ({"formula": "log(offset(length))"}, "goes round the whole of a term"),
        ({"formula": "offset(lot)"}, "needs numbers"),
        ({"formula": {"shape": "offset(z)", "scale": "offset(z)"}}, "nothing to fit"),
        ({"covariates": None, "link": "log"}, "a link needs covariates"),
    ],
)
def test_a_wrong_formula_or_link_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        bj.fit(LIVES, "weibull", **{"covariates": TABLE} | options)
