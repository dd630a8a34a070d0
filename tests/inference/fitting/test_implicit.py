"""Derivatives through a fit, against central differences of refits and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bbsjax as bj
from tests.reference.users_models import SkewLogLaplace

pytestmark = pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
slow = pytest.mark.slow

N = 30
RNG = np.random.default_rng(0)
Z = RNG.uniform(1, 2, N)
LOT = np.array(["A", "B"] * (N // 2))
COUNTS = RNG.uniform(0.5, 2, N)
TWO_HUMPS = bj.BBS(0.5, 1, -1).sample(N, seed=1)
PEAKED = bj.BBS(0.5, 1, 2).sample(N, seed=6)  # its fits lie on kinks
WEIBULL = bj.Weibull(2, 5).sample(N, seed=2)


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def numbers(found):
    return jnp.stack([*found.params.values(), found.loglik, found.objective])


def inspected(fit, x, entry, z):
    upper = jnp.where(np.arange(N) % 3 == 0, np.inf, x * (1 + np.arange(N) % 2))
    lower = jnp.where((np.arange(N) % 6 == 1), 0.0, x)
    return fit(bj.Lifetimes(lower, upper, entry * (np.arange(N) % 4 == 0)), "weibull", covariates={"z": z})


# Each is a fit as a function of some inputs, with those inputs.
CASES = {
    "data and weights": (lambda fit, x, w: fit(x, weights=w), TWO_HUMPS, COUNTS),
    "on a kink": (lambda fit, x, w: fit(x, weights=w), PEAKED, np.ones(N)),
    "fixed value and strength": (lambda fit, g, s: fit(TWO_HUMPS, fixed={"gamma": g}, strength=s), -0.5, 0.7),
    "fixed kink": (lambda fit, x, beta: fit(x, fixed={"beta": beta}), PEAKED, 1.01),
    "censored": (lambda fit, x: fit(x, censored=TWO_HUMPS > 1.8), TWO_HUMPS),
    "a tiny unit": (lambda fit, x: fit(x * 1e-40, "gbs2"), TWO_HUMPS),
    "Jeffreys": (lambda fit, x: fit(x, "bs", penalty="jeffreys"), WEIBULL),
    "a user's kink": (lambda fit, x: fit(x, SkewLogLaplace), PEAKED),
    "a mixture": (lambda fit, x: fit(x, "bs-mixture"), TWO_HUMPS),
    "intervals and entry": (inspected, WEIBULL, WEIBULL / 3, Z),
    "two formulas": (
        lambda fit, x, z, b: fit(
            x,
            "bs",
            covariates={"z": z, "lot": LOT},
            formula={"beta": "log(z) * lot", "alpha": "z + offset(I(z / 3))"},
            fixed={"beta~lot[T.B]": b},
        ),
        WEIBULL,
        Z,
        0.1,
    ),
    "a regression on its kinks": (lambda fit, x, z, w: fit(x, covariates={"z": z}, weights=w), PEAKED * Z, Z, COUNTS),
}


@slow
@pytest.mark.parametrize("name", CASES)
def test_both_modes_agree_with_differences_of_refits(name):
    fit, *inputs = CASES[name]
    rng = np.random.default_rng(1)
    inputs = [np.asarray(value, float) for value in inputs]
    moves = [value * rng.uniform(-1, 1, value.shape) for value in inputs]

    def refit(step):
        result = fit(bj.fit, *(value + step * move for value, move in zip(inputs, moves, strict=True)))
        assert result.status == "ok"
        assert result.on_kink == ("kink" in name and name != "fixed kink")
        return np.asarray(numbers(result))

    def estimates(*inputs):
        return numbers(fit(bj.estimate, *inputs))

    expected = (refit(1e-4) - refit(-1e-4)) / 2e-4
    found, forward = jax.jvp(estimates, inputs, moves)
    assert_allclose(found, refit(0), rtol=1e-9)
    assert_allclose(forward / found, expected / found, rtol=1e-3, atol=1e-5)
    wanted = rng.normal(size=found.shape) / found
    backward = jax.vjp(estimates, *inputs)[1](wanted)
    assert sum(np.sum(slope * move) for slope, move in zip(backward, moves, strict=True)) == pytest.approx(
        float(wanted @ forward), rel=1e-7
    )


def median_of(x, **options):
    return bj.estimate(x, **options).params["beta"]


@slow
def test_an_estimate_on_a_kink_follows_its_observation_and_tied_ones_share_it():
    on_kink = bj.fit(PEAKED).params["beta"] == PEAKED
    assert_allclose(jax.grad(median_of)(PEAKED), on_kink, atol=1e-12)
    twice = np.r_[PEAKED, PEAKED[on_kink]]
    assert_allclose(jax.grad(median_of)(twice), np.r_[on_kink, 1] / 2, atol=1e-12)


@slow
def test_an_estimate_that_meets_an_observation_without_a_kink_does_not_follow_it():
    x = np.array([0.25, 0.5, 1, 2, 4])
    options = {"fixed": {"gamma": 0.0}, "penalty": "none"}
    assert median_of(x, **options) == pytest.approx(1, rel=1e-15)
    refits = [median_of(x + step * np.eye(5), **options) for step in (1e-5, -1e-5)]
    assert_allclose(jax.grad(median_of)(x, **options), (refits[0] - refits[1]) / 2e-5, rtol=1e-4)


def lognormal_scale(x, weights=None):
    return bj.estimate(x, "lognormal", weights=weights).params["scale"]


def geometric_mean(x, weights=None):
    return jnp.exp(jnp.average(jnp.log(x), axis=-1, weights=weights))


@slow
def test_second_derivatives_and_those_under_jit_and_vmap_are_the_closed_forms():
    x = WEIBULL[:6]
    assert_allclose(jax.hessian(lognormal_scale)(x), jax.hessian(geometric_mean)(x), rtol=1e-6)
    batch = WEIBULL.reshape(5, 6)
    found = jax.jit(jax.vmap(jax.grad(lognormal_scale)))(batch)
    assert_allclose(found, jax.vmap(jax.grad(geometric_mean))(batch), rtol=1e-6)


@pytest.mark.slow
def test_a_weight_of_0_has_a_slope_and_its_value_may_be_anything():
    x = np.array([1.0, 2, 4, 9, np.nan])
    weights = np.array([1.0, 2, 1, 0, 0])
    found = jax.grad(lognormal_scale, (0, 1))(x, weights)
    expected = jax.grad(geometric_mean, (0, 1))(x[:4], weights[:4])
    assert_allclose(found, np.pad(np.array(expected), ((0, 0), (0, 1))), atol=1e-7)


@slow
def test_at_a_limit_the_derivative_is_nan_and_spoils_no_other_sample():
    batch = np.stack([TWO_HUMPS, np.exp(np.random.default_rng(2).standard_t(2, N)), -TWO_HUMPS])
    assert bj.fit(batch, "gbs2").status.tolist() == ["ok", "limit", "invalid"]

    def fits(power):
        return bj.estimate(jnp.sign(batch) * jnp.abs(batch) ** power, "gbs2")

    def shapes(power):
        return fits(power).params["nu"]

    nu = float(shapes(1.0)[0])  # a power of the lives divides it
    for slopes in (jax.jacfwd(shapes)(1.0), jax.jacrev(shapes)(1.0)):
        assert_allclose(slopes, [-nu, np.nan, np.nan], rtol=1e-6)
    assert jax.grad(lambda power: jnp.where(fits(power).success, shapes(power), 0).sum())(1.0) == pytest.approx(-nu)


@slow
def test_an_estimate_that_the_equations_do_not_define_has_no_derivative():
    """With equal slopes and an even n, every value between the middle two is a maximum."""
    fixed = dict.fromkeys(list(SkewLogLaplace.__annotations__)[1:], 2.0)
    slopes = jax.grad(lambda x: numbers(bj.estimate(x, SkewLogLaplace, fixed=fixed))[0])(np.array([1.0, 2, 3, 7]))
    assert np.isnan(slopes).all()
