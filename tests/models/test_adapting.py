"""A user's calls of JAX's incomplete gamma and beta functions get ours."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from jax.scipy import stats as jax_stats
from numpy.testing import assert_allclose
from scipy import stats

import bbsjax as bj
from bbsjax.numerics.rewriting import incomplete
from tests.reference.likelihoods import standard_errors
from tests.reference.other_laws import BetaPrime, CensorableGamma

slow = pytest.mark.slow


def test_both_tails_keep_their_digits_though_only_the_cdf_was_written():
    law = CensorableGamma(2.5, 1.0)
    assert law.logsf(600.0) == pytest.approx(stats.gamma.logsf(600.0, 2.5), rel=1e-12)
    assert law.logcdf(1e-200) == pytest.approx(2.5 * np.log(1e-200) - np.log(3.323350970447843), rel=1e-12)


@slow
@pytest.mark.parametrize(
    "written",
    [
        lambda a, x: jnp.log(special.gammaincc(a, x)),
        lambda a, x: jnp.log(1 - special.gammainc(a, x)),
        jax.jit(lambda a, x: jnp.log1p(-jax_stats.gamma.cdf(x, a))),
        lambda a, x: jax_stats.gamma.logsf(x, a),
    ],
)
def test_any_way_to_write_it_has_a_second_derivative_in_the_shape(written):
    with jax.enable_x64(True):
        found = jax.jit(jax.grad(jax.grad(incomplete.with_own_incomplete_functions(written))))(2.0, 3.0)
    assert found == pytest.approx(stats.gamma.logsf(3, [1.999, 2, 2.001]) @ [1e6, -2e6, 1e6], rel=1e-5)


@slow
def test_a_censored_beta_prime_has_scipys_maximum_and_standard_errors():
    x = bj.datasets.load("runoff")
    result = bj.fit(np.minimum(x, 1.5), BetaPrime, censored=x > 1.5)
    assert result.loglik == pytest.approx(-13.350805, abs=1e-6)
    assert_allclose(list(result.params.values()), [4.7203, 6.5956], atol=1e-4)

    def loglik(theta):
        return stats.betaprime.logpdf(x[x <= 1.5], *theta).sum() + (x > 1.5).sum() * stats.betaprime.logsf(1.5, *theta)

    assert_allclose(list(result.se.values()), standard_errors(loglik, list(result.params.values())), rtol=1e-4)


def test_a_log_density_keeps_any_arguments_of_its_own():
    class Mine(bj.Model):
        rate: float = bj.parameter(above=0)

        def log_density(self, t, constant=True):
            return constant * jnp.log(self.rate) - self.rate * t

    assert Mine(2.0).log_density(t=3.0, constant=False) == -6


def test_the_function_runs_as_written_if_its_trace_cannot_be_rewritten(monkeypatch):
    monkeypatch.setattr(incomplete, "walk", None)
    with jax.enable_x64(True):
        assert incomplete.with_own_incomplete_functions(special.gammainc)(1.0, 2.0) == pytest.approx(1 - np.exp(-2))
