"""A coefficient or a life that the data cannot bound is 0 or infinite, and what they do determine is kept."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bbsjax as bj
from bbsjax.inference.fitting.result import fit_of
from bbsjax.runtime.session import Session, within
from tests.behaviour import assert_survives_storage, through_json
from tests.reference.users_models import Burr, MyWeibull

slow = pytest.mark.slow
quiet = pytest.mark.filterwarnings("ignore:No finite maximum")
LOTS = pd.read_csv(Path(__file__).with_name("lot_without_failures.csv"))
FAILED = LOTS[LOTS.failed == 1]
FORMULA = "log(s) + lot"
BOTH = {"s": 300, "lot": ["A", "C"]}
LEVELS = (np.arange(40) + 0.5) / 40


def fit_lots(model, spared="C", formula=FORMULA, **options):
    return bj.fit(LOTS.life, model, censored=LOTS.lot.isin([*spared]), covariates=LOTS, formula=formula, **options)


@slow
@pytest.mark.parametrize("model", ["bbs", "weibull", MyWeibull])
def test_a_lot_without_failures_is_a_limit_that_leaves_the_other_lots_as_they_are(model):
    with pytest.warns(bj.FitWarning, match=r"lot\[T.C\] = inf, as when a category or a stress has no failures"):
        result = fit_lots(model)
    assert (result.status, result.params["lot[T.C]"]) == ("limit", np.inf)
    assert np.isnan(result.se["lot[T.C]"])
    # One survivor of no account makes the standard errors those of censored data.
    rest = pd.concat([FAILED, FAILED[:1].assign(life=1e-3, failed=0)], ignore_index=True)
    others = bj.fit(rest.life, model, censored=rest.failed == 0, covariates=rest, formula=FORMULA)
    assert result.loglik == pytest.approx(others.loglik, abs=1e-4)
    for name, value in others.params.items():
        assert (result.params[name], result.se[name]) == pytest.approx((value, others.se[name]), rel=1e-3)
    laws, finite = result.at(BOTH), others.at({"s": 300, "lot": "A"})
    assert_allclose(laws.ppf(0.5), [finite.ppf(0.5), np.inf], rtol=1e-4)
    assert_allclose(laws.cdf(400), [finite.cdf(400), 0], rtol=1e-3)
    assert_array_equal(np.isinf(result.dist.ppf(1e-9)), LOTS.lot == "C")


@slow
@quiet
def test_the_laws_and_intervals_of_a_lot_without_failures():
    result, others = fit_lots("weibull"), bj.fit(FAILED.life, "weibull", covariates=FAILED, formula=FORMULA)
    at_a, endless = {"s": 300, "lot": "A"}, result.at({"s": 300, "lot": "C"})
    assert type(result.at(at_a)) is bj.Weibull
    assert (endless.scale, endless.mean(), endless.sample(), endless.sf(1e300)) == (np.inf, np.inf, np.inf, 1)
    assert (endless.pdf(18_000), endless.hazard(18_000), endless.moment(-1)) == (0, 0, 0)
    with pytest.warns(bj.FitWarning, match="runs to 0 or inf"):
        low, high = result.quantile_interval(0.1, at=BOTH, method="profile")
    assert (low[0], high[0]) == pytest.approx(others.quantile_interval(0.1, at=at_a, method="profile"), rel=1e-3)
    assert high[0] < low[1] < high[1] == np.inf
    with pytest.warns(bj.FitWarning, match='no finite estimate; for the end that the data do set, try method="prof'):
        low, high = result.quantile_interval(0.1, at=BOTH, n_resamples=99)
    assert low[0] < result.at(at_a).ppf(0.1) < high[0] < np.inf
    assert np.isnan([low[1], high[1]]).all()
    assert_survives_storage(result)


@slow
def test_a_lot_that_is_all_left_censored_has_lives_of_0():
    data = bj.Lifetimes(np.where(LOTS.lot == "C", 0, LOTS.life), LOTS.life.to_numpy())
    with pytest.warns(bj.FitWarning, match=r"lot\[T.C\] = -inf, as when .* has only left-censored values"):
        result = bj.fit(data, "weibull", covariates=LOTS, formula=FORMULA)
    finite = bj.fit(FAILED.life, "weibull", covariates=FAILED, formula=FORMULA).at({"s": 300, "lot": "A"})
    assert_allclose(result.at(BOTH).ppf(0.99), [finite.ppf(0.99), 0], rtol=1e-4)
    assert_allclose(result.at(BOTH).mean(), [finite.mean(), 0], rtol=1e-4)
    assert result.at(BOTH).cdf(1e-9)[1] == 1


@slow
@quiet
def test_coefficients_that_diverge_together_keep_the_sum_that_the_data_determine():
    """The reference lot has no failures, so the intercept goes up and the other lots' coefficients go down."""
    result, rest = fit_lots("weibull", "A"), LOTS[LOTS.lot != "A"]
    others = bj.fit(rest.life, "weibull", covariates=rest, formula=FORMULA, information="observed")
    assert [result.params[name] for name in ("Intercept", "lot[T.B]", "lot[T.C]")] == [np.inf, -np.inf, -np.inf]
    assert_allclose(result.at(BOTH).ppf(0.5), [np.inf, others.at({"s": 300, "lot": "C"}).ppf(0.5)], rtol=1e-4)
    assert result.se["log(s)"] == pytest.approx(others.se["log(s)"], rel=1e-3)
    options = {"censored": LOTS.lot == "A", "covariates": LOTS, "formula": FORMULA, "method": "asymptotic"}
    wald = bj.wald_test(LOTS.life, {"log(s)": -3.0}, model="weibull", **options)
    assert wald.statistic == pytest.approx(((others.params["log(s)"] + 3) / others.se["log(s)"]) ** 2, rel=1e-2)


@slow
def test_what_can_go_either_way_is_said_to():
    with pytest.warns(bj.FitWarning, match=r"do not settle even the sign of lot\[T.C\]"):
        assert np.isinf(fit_lots("weibull", "AC").params["lot[T.C]"])
    with pytest.warns(bj.FitWarning, match="No finite maximum"):
        result = fit_lots("weibull", formula="log(s) * lot")
    with pytest.warns(bj.FitWarning, match="extrapolation"), pytest.warns(bj.FitWarning, match="either direction"):
        assert_array_equal(result.at({"s": [300, 100], "lot": "C"}).ppf(0.5), [np.inf, np.nan])


@slow
def test_a_penalty_can_bound_a_coefficient():
    result = fit_lots("weibull", penalty=lambda law: law.params["lot[T.C]"] ** 2)
    assert (result.status, np.isfinite(result.at(BOTH).ppf(0.5)).all()) == ("ok", True)


@slow
@quiet
@pytest.mark.parametrize("on_device", [False, True])
def test_each_sample_of_a_batch_has_its_own_limit(on_device):
    censored = np.array([LOTS.lot == "C", LOTS.s == 0, LOTS.lot == "B"])
    with within(Session(on_device=on_device)):
        result = bj.fit(np.tile(LOTS.life, (3, 1)), "weibull", censored=censored, covariates=LOTS, formula=FORMULA)
    assert result.status.tolist() == ["limit", "ok", "limit"]
    assert_array_equal(np.isinf(result.dist.ppf(0.5)), censored)


def assert_is_bs_with_a_cured_share(result, end):
    """Against SciPy's BS law for the share that fails."""
    share, part = result.params["p"], stats.fatiguelife(result.params["alpha1"], scale=result.params["beta1"])
    law = result.dist
    assert (result.status, result.params["beta2"], law.params) == ("limit", np.inf, result.params)
    assert_allclose(law.ppf([share / 2, 0.1, 0.999]), [part.median(), np.inf, np.inf], rtol=1e-6)
    assert_allclose(law.cdf([end / 9, 1e12, np.inf]), share * part.cdf([end / 9, np.inf, np.inf]), rtol=1e-4)
    assert (law.mean(), law.var(), law.pdf(1e3 * end), law.isf(0.5)) == (np.inf, np.inf, 0, np.inf)
    with pytest.warns(bj.FitWarning, match="no finite estimate"):
        assert np.isnan(result.quantile_interval(0.1, n_resamples=39)).all()


@slow
@quiet
def test_a_mixture_whose_second_component_never_fails():
    lives = np.r_[stats.fatiguelife.ppf((np.arange(21) + 0.5) / 21, 1.5, scale=6), 1370]
    result = bj.fit(lives, "bs-mixture", censored=lives == 1370, weights=np.r_[np.ones(21), 4000])
    assert_is_bs_with_a_cured_share(result, 1370)
    assert_array_equal(through_json(result).dist.ppf([0.001, 0.1]), result.dist.ppf([0.001, 0.1]))
    drawn, near = result.dist.sample(2000, seed=1), fit_of(result).dist.sample(2000, seed=1)
    assert_allclose(drawn, np.where(near > 1370, np.inf, near), rtol=1e-14)


@slow
@quiet
def test_the_circuits():
    path = Path(__file__).parents[4] / "shared" / "data" / "circuits.csv"
    if not path.exists():
        pytest.skip("circuits.csv is not at hand")
    table = pd.read_csv(path)
    options = {"censored": table.event == "Censored", "weights": table["count"]}
    assert_is_bs_with_a_cured_share(bj.fit(table.hours, "bs-mixture", **options), 1370)
    with pytest.warns(bj.FitWarning, match="grossly at odds .* BBS expects 619.3 failures .* and there are 28"):
        bj.fit(table.hours, **options)


@slow
@quiet
def test_parameters_that_diverge_together_may_leave_every_life_finite():
    """Burr's k and scale, on the way to a Weibull law."""
    x = stats.weibull_min.ppf(LEVELS, 2)
    result, weibull = bj.fit(x, Burr), stats.weibull_min(*stats.weibull_min.fit(x, floc=0))
    assert (result.params["k"], result.params["scale"], type(result.dist)) == (np.inf, np.inf, Burr)
    assert fit_of(result).far_dist.k > 10 * result.dist.k
    assert_allclose(result.dist.ppf([1e-6, 0.5, 1 - 1e-6]), weibull.ppf([1e-6, 0.5, 1 - 1e-6]), rtol=1e-3)


class Tapered(bj.Model):
    """Lomax's law of index 1.5, which has a mean of 2 and no variance, with an exponential taper."""

    rate: float = bj.parameter(above=0)

    def log_survival(self, x):
        return -1.5 * jnp.log1p(x) - self.rate * x

    def log_density(self, x):
        return jnp.log(1.5 / (1 + x) + self.rate) + self.log_survival(x)

    @classmethod
    def start(cls, x):
        return cls(1 / x.mean())


@slow
@quiet
def test_a_moment_that_is_lost_in_the_limit_is_infinite():
    result = bj.fit(stats.lomax.ppf(LEVELS, 1.0), Tapered)
    assert result.params["rate"] == 0
    assert (result.dist.mean(), result.dist.var()) == (pytest.approx(2, rel=1e-3), np.inf)
    assert result.dist.ppf(0.999) == pytest.approx(stats.lomax.ppf(0.999, 1.5), rel=1e-3)


class Undefined(bj.Model):
    rate: float = bj.parameter(above=0)

    def log_density(self, x):
        return jnp.log(-self.rate) - self.rate * x

    @classmethod
    def start(cls, x):
        return cls(1.0)


@slow
def test_a_density_that_is_nan_is_named():
    with pytest.warns(bj.FitWarning, match=r"log_density gave NaN at 3 of the 3 values, such as x = 1 under Undefined"):
        assert bj.fit([1.0, 2.0, 3.0], Undefined).status == "not_converged"
