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
from tests.models.examples import BareLognormal, GeneralisedPareto, Lognormal, StudentBS, pareto_information


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_sampler_of_its_own_and_heavy_tails():
    law = StudentBS(0.5, 2, 3)
    x = law.sample(4000)
    assert stats.kstest((x - 2) / np.sqrt(2 * x) / 0.5, stats.t(3).cdf).pvalue > 0.001
    assert law.fisher_information()[0, 0] == pytest.approx(2 * 3 / (3 + 3) / 0.5**2, rel=1e-8)  # a t law's scale
    assert law.mean() == pytest.approx(2 * (1 + 0.5**2 * 3 / 2), rel=1e-8)
    assert np.isnan(law.var())  # E T^4 is infinite


def test_information_at_a_moving_edge_is_right_or_nan():
    xi = np.array([-0.1, -0.25, -0.35, -0.42, -0.46, -0.49, -0.5, -0.7])
    found = GeneralisedPareto(xi, 2.0).fisher_information()
    known = ~np.isnan(found).any((1, 2))
    assert known[:3].all()
    assert not known[-2:].any()
    assert_allclose(found[known], [pareto_information(value, 2.0) for value in xi[known]], rtol=5e-3)


def test_a_density_that_overflows_has_no_infinite_moment():
    class LogLogistic(bj.Model):
        b: float = bj.parameter(above=0)

        def log_density(self, x):
            return jnp.log(self.b * x ** (self.b - 1) / (1 + x**self.b) ** 2)

    b = np.array([1.5, 2, 2.02, 2.5, 6, 40])
    found = LogLogistic(b).moment(2.0)
    assert np.isnan(found[:3]).all()  # the third is finite, but much of it lies beyond the overflow
    assert_allclose(found[3:], 2 * np.pi / b[3:] / np.sin(2 * np.pi / b[3:]), rtol=1e-8)


@pytest.mark.slow
def test_quadrature_finds_a_jump_wherever_it_lies():
    class Pareto(bj.Model):
        least: float = bj.parameter(above=0)

        def log_density(self, x):
            return jnp.where(x >= self.least, jnp.log(3 * self.least**3 / x**4), -jnp.inf)

    least = np.linspace(0.98, 1.02, 201)
    assert_allclose(Pareto(least).mean(), 1.5 * least, rtol=1e-7)


def test_a_cdf_alone_does_not_guess_the_far_tail():
    law, exact = Lognormal(0.3, 0.7), stats.lognorm(0.7, scale=np.exp(0.3))
    p = np.array([1e-10, 1e-15, 1e-40])
    assert_allclose(law.isf(p), [exact.isf(1e-10), np.nan, np.nan], rtol=1e-6)
    assert_allclose(law.hazard(exact.isf(p)), [exact.pdf(exact.isf(1e-10)) / 1e-10, np.nan, np.nan], rtol=1e-4)


@pytest.mark.slow
def test_a_cdf_that_jax_cannot_differentiate_is_differenced():
    def exact(nu):
        return stats.t.cdf(np.sqrt(2), nu)

    with jax.enable_x64(True):
        slope = jax.grad(lambda nu: StudentBS(0.5, 1, nu).cdf(2.0))
        found = slope(3.0), jax.grad(slope)(3.0)
    h = 1e-3
    expected = (exact(3 + h) - exact(3 - h)) / (2 * h), (exact(3 + h) - 2 * exact(3) + exact(3 - h)) / h**2
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.slow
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


@pytest.mark.slow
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
        (lambda: model(start=lambda cls, x: cls(0, 1)), ValueError, "put @classmethod above it"),
    ],
)
def test_a_mistake_in_a_model_is_named(make, error, message):
    with pytest.raises(error, match=message):
        bj.fit([1.0, 2, 4], make())


@pytest.mark.slow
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


def test_a_study_warns_of_a_wrong_sampler():
    wrong = model(draw=lambda self, key: jnp.exp(self.mu + self.sigma**2 * jax.random.normal(key)))
    with pytest.warns(bj.FitWarning, match="draw disagrees"):
        bj.simulate(wrong(1, 0.5), 30, 10, run={"mean": lambda x: x.mean(1)})


def test_a_penalty_may_close_over_a_traced_value(x):
    def at(weight):
        return bj.log_likelihood(bj.BS(0.5, 7 + 0 * weight), x, penalty=lambda law: weight * law.beta)

    with jax.enable_x64(True):
        assert jax.grad(at)(2.0) == pytest.approx(-7)


def test_a_mistake_in_a_penalty_is_named(x):
    with pytest.raises(ValueError, match=r"cannot trace the penalty: use jax\.numpy"):
        bj.fit(x, penalty=lambda law: np.log(law.alpha))
    with pytest.raises(TypeError, match="takes one argument, the law"):
        bj.fit(x, penalty=lambda alpha, beta: alpha)
