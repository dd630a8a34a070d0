import subprocess
import sys

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bbsjax as bj
from tests.models.examples import BareLognormal, Lognormal, StudentBS


@pytest.mark.parametrize(("mu", "sigma"), [(0.3, 0.7), (-40, 1e-4), (12, 4)])
def test_information_and_moments_follow_from_the_density_alone(mu, sigma):
    law, exact = BareLognormal(mu, sigma), stats.lognorm(sigma, scale=np.exp(mu))
    assert_allclose(law.fisher_information() * sigma**2, np.diag([1, 2]), atol=1e-8)
    assert_allclose([law.mean(), law.var()], [exact.mean(), exact.var()], rtol=1e-7)


def test_a_cdf_gives_the_rest_with_its_limits():
    law, exact = Lognormal(0.3, 0.7), stats.lognorm(0.7, scale=np.exp(0.3))
    x, p = np.array([-1, 0, 0.01, 1, 9, np.inf, np.nan]), np.array([-1, 0, 1e-6, 0.3, 0.99, 1, np.nan])
    for name, at in (dict.fromkeys(("pdf", "logpdf", "cdf", "logcdf", "sf"), x) | {"ppf": p, "isf": p}).items():
        assert_allclose(getattr(law, name)(at), getattr(exact, name)(at), rtol=1e-9, err_msg=name)
    assert stats.kstest(law.sample(4000), exact.cdf).pvalue > 0.001


def test_a_sampler_of_its_own_and_heavy_tails():
    law = StudentBS(0.5, 2, 3)
    x = law.sample(4000)
    assert stats.kstest((x - 2) / np.sqrt(2 * x) / 0.5, stats.t(3).cdf).pvalue > 0.001
    assert law.fisher_information()[0, 0] == pytest.approx(2 * 3 / (3 + 3) / 0.5**2, rel=1e-8)  # a t law's scale
    assert law.mean() == pytest.approx(2 * (1 + 0.5**2 * 3 / 2), rel=1e-8)
    assert np.isnan(law.var())  # E T^4 is infinite


def test_a_cdf_that_jax_cannot_differentiate_is_differenced():
    def exact(nu):
        return stats.t.cdf(np.sqrt(2), nu)

    with jax.enable_x64(True):
        slope = jax.grad(lambda nu: StudentBS(0.5, 1, nu).cdf(2.0))
        found = slope(3.0), jax.grad(slope)(3.0)
    h = 1e-3
    expected = (exact(3 + h) - exact(3 - h)) / (2 * h), (exact(3 + h) - 2 * exact(3) + exact(3 - h)) / h**2
    assert_allclose(found, expected, rtol=1e-5)


def test_quadrature_finds_a_kink_that_was_not_declared():
    class Copy(bj.Model):
        alpha: float = bj.parameter(above=0)
        beta: float = bj.parameter(above=0)
        gamma: float

        def log_density(self, x):
            return bj.BBS(self.alpha, self.beta, self.gamma).logpdf(x)

    params = np.array([[0.5, 1, -1], [2, 3, 2], [0.05, 1e3, -8]]).T
    ours, exact = Copy(*params).fisher_information(), bj.BBS(*params).fisher_information()
    scale = np.sqrt(np.einsum("rii,rjj->rij", exact, exact))
    assert_allclose(ours / scale, exact / scale, atol=1e-7)


def test_a_class_from_a_prompt_reaches_another_process():
    class Rayleigh(bj.Model):
        size: float = bj.parameter(above=0, scale=True)

        def log_survival(self, x):
            return -((x / self.size) ** 2)

    code = "import pickle, sys; law = pickle.load(sys.stdin.buffer); print(law.ppf(0.5))"
    done = subprocess.run([sys.executable, "-c", code], input=cloudpickle.dumps(Rayleigh(2)), capture_output=True)
    assert float(done.stdout) == pytest.approx(2 * np.log(2) ** 0.5)


def model(name="Mine", base=BareLognormal, fields=(), **members):
    return type(name, (base,), {"__annotations__": dict.fromkeys(fields, float), **members})


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: model(logpdf=abs), TypeError, "must define log_density, not logpdf"),
        (lambda: model(fields=["mean"]), TypeError, "parameter called 'mean'"),
        (lambda: model(base=bj.BBS), TypeError, "derive it from bbsjax.Model"),
        (lambda: bj.parameter(above=1, scale=True), ValueError, "needs above=0"),
        (lambda: Lognormal(0, -1), ValueError, "sigma must be positive"),
        (lambda: model("BS"), ValueError, "another name"),
        (lambda: model(base=bj.Model), ValueError, "has no parameters"),
        (lambda: model(base=bj.Model, fields="a"), ValueError, r"define log_density\(self, x\)"),
        (lambda: model(base=bj.Model, fields="a", log_density=lambda _, x: -x), ValueError, r"start\(cls, x\)"),
        (lambda: model(log_density=lambda _, x: np.log(x)), ValueError, "Mine.log_density: use jax.numpy"),
        (lambda: model(log_density=lambda _, x: jnp.sum(x)), ValueError, "one value for each"),
        (lambda: model(start=classmethod(lambda _, x: (0, 1))), ValueError, r"must return cls\("),
    ],
)
def test_a_mistake_in_a_model_is_named(make, error, message):
    with pytest.raises(error, match=message):
        bj.fit([1.0, 2, 4], make())


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"log_density": lambda self, x: Lognormal.log_density(self, x) + 1}, "integrates to 2.718"),
        ({"cumulative": lambda self, x: Lognormal.cumulative(self, 1.01 * x)}, "cumulative disagrees"),
        ({"draw": lambda self, key: jnp.exp(self.mu + jax.random.normal(key))}, "draw disagrees"),
        ({"fields": ["sigma"], "sigma": bj.parameter(above=0, scale=True)}, "sigma is not the scale"),
    ],
)
def test_a_model_that_contradicts_itself_warns(x, members, message):
    with pytest.warns(bj.FitWarning, match=message):
        bj.fit(x, model(**members))
