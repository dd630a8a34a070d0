"""A rewritten trace has the values and derivatives of the function as it was written, and does less in the loop."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.scipy import special, stats
from numpy.testing import assert_allclose

from bbsjax.numerics.log_gamma import log_gamma, log_gamma_of_positive
from bbsjax.numerics.normal import log_cdf
from bbsjax.numerics.rewriting.hoisting import hoisted
from bbsjax.numerics.rewriting.streamlining import streamlined

FUNCTIONS = {
    "weibull": lambda x, scale, shape: jnp.log(shape / scale * (x / scale) ** (shape - 1)) - (x / scale) ** shape,
    "roots": lambda x, scale, shape: ((jnp.sqrt(x / scale) - jax.lax.rsqrt(x / scale)) / shape) ** 2,
    "sum in a log": lambda x, scale, shape: jnp.log((x + scale) / (2 * shape * x * jnp.sqrt(x * scale))),
    "two negatives": lambda x, scale, shape: jnp.log((-x - scale) * (-2 * shape)) + jnp.log(-shape / (-1 - x)),
    "negative base": lambda x, scale, shape: (-x / scale) ** 3.0 + (x / scale) ** -2 * jnp.square(shape * x),
    "log of a negative": lambda x, scale, shape: jnp.log((1 - x) * scale / shape),
    "student": lambda x, scale, shape: stats.t.logpdf(jnp.log(x / scale), shape),
    "gamma of a shape": lambda x, scale, shape: special.gammaln((shape + 1) / 2) - x / scale,
    "gamma of any sign": lambda x, scale, shape: special.gammaln(shape - x * scale),
    "normal tail": lambda x, scale, shape: stats.norm.logcdf(shape * (x - scale)),
    "vectors": lambda x, scale, shape: special.logsumexp(-x / (scale * jnp.array([1.0, 3.0])) * shape),
    "branches": lambda x, scale, shape: jnp.where(x > 1, jnp.sinh(x / scale), jnp.expm1(jnp.arcsinh(shape * x))),
    "loop": lambda x, scale, shape: jax.lax.fori_loop(0, 3, lambda _, value: jnp.log1p(value * shape), x / scale),
}
EXAMPLES = (np.zeros(2), np.float64(1.3), np.float64(0.7))


def of_moves(name):
    return lambda z, origin, x: FUNCTIONS[name](x, origin * jnp.exp(z[0]), 1.7 * jnp.exp(z[1]))


def split(name):
    return hoisted(of_moves(name), ((np.float64(0),) * 2, *EXAMPLES[1:]), ((False, False), True, True))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_values_and_two_derivatives_are_unchanged(name):
    def to_second_order(function):
        z = jnp.array([0.3, -0.2])
        return function(z), jax.jacfwd(function)(z), jax.jacfwd(jax.jacfwd(function))(z)

    with jax.enable_x64(True):
        stages = split(name)

        def rewritten(x):
            stored = stages.of_sample(1.3), stages.of_unit(1.3, x)
            return to_second_order(lambda z: stages.finish(tuple(z), *stored))

        x = np.array([0.2, 1.9, 3.1])
        found = jax.jit(jax.vmap(streamlined(rewritten, tuned=True)))(x)
        expected = jax.jit(jax.vmap(lambda x: to_second_order(lambda z: of_moves(name)(z, 1.3, x))))(x)
    for ours, plain in zip(found, expected, strict=True):
        assert_allclose(ours, plain, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "gone"),
    [
        ("weibull", {"= log ", "= pow ", "= div "}),
        ("roots", {"= sqrt ", "= rsqrt ", "= div "}),
        ("gamma of a shape", {"= lgamma "}),
        ("normal tail", {"log_ndtr"}),
    ],
)
def test_the_costly_steps_leave_the_loop(name, gone):
    with jax.enable_x64(True):
        stages = split(name)
        in_loop = jax.make_jaxpr(stages.finish)((0.0, 0.0), stages.of_sample(1.3), stages.of_unit(1.3, 0.7))
        written = jax.make_jaxpr(of_moves(name))(*EXAMPLES)
    for step in gone:
        assert step in str(written)
        assert step not in str(in_loop)


def derivatives(function, x, order):
    with jax.enable_x64(True):
        for _ in range(order):
            function = jax.jacfwd(function)
        return jax.jit(jax.vmap(function))(x)


@pytest.mark.parametrize("order", range(4))
def test_log_gamma_and_its_derivatives_are_mpmaths(order):
    positive = np.r_[np.geomspace(1e-8, 1e12, 41), 9.999, 10.0, 1.0, 2.0]
    for function, x in ((log_gamma_of_positive, positive), (log_gamma, np.r_[positive, -0.3, -1.5, -7.99, -123.4])):
        with mpmath.workdps(40):
            exact = [mpmath.polygamma(order - 1, value) if order else mpmath.loggamma(value).real for value in x]
        assert_allclose(derivatives(function, x, order), np.array(exact, float), rtol=1e-12, atol=1e-14 * (order < 2))


@pytest.mark.parametrize("order", range(4))
def test_the_normal_log_cdf_and_its_derivatives_are_mpmaths(order):
    z = np.r_[np.linspace(-30, 30, 41), -1e-9, 1e-9, -1e3]

    def exact(z):
        return mpmath.log(mpmath.ncdf(z)) if z < 1 else mpmath.log1p(-mpmath.ncdf(-z))

    with mpmath.workdps(60):
        expected = [float(mpmath.diff(exact, mpmath.mpf(value), order)) for value in z]
    assert_allclose(derivatives(log_cdf, z, order), expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["expm1", "sinh"])
def test_the_faster_forms_are_right_to_a_few_units_in_the_last_place(name):
    x = np.r_[-np.geomspace(1e-300, 700, 300), np.linspace(-1, 1, 201), np.geomspace(1e-300, 700, 300)]
    with jax.enable_x64(True):
        assert_allclose(jax.jit(streamlined(getattr(jnp, name), tuned=True))(x), getattr(np, name)(x), rtol=1e-15)
