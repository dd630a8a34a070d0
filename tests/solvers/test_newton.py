"""The maximum that Newton's method finds, against SciPy and closed forms."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bbsjax as bj
from bbsjax.runtime.session import Session, within
from tests.reference import many_starts
from tests.reference.users_models import OPTIONS, HeavyBS, MyWeibull, SkewBS, SkewLogLaplace, TwoBS

slow = pytest.mark.slow


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.FitWarning)
        return bj.fit(*args, **options)


def theta(result):
    return np.array([*result.params.values()])


def weibull_maximum(x, weights=1, censored=False):
    """By the root of the profile score."""
    weights, y = np.broadcast_to(weights, x.shape), np.log(x / x.max())
    failures = weights * ~np.broadcast_to(censored, x.shape)

    def score(shape):
        return 1 / shape + np.average(y, weights=failures) - np.average(y, weights=weights * np.exp(shape * y))

    shape = optimize.brentq(score, 1e-3, 1e9, rtol=1e-14, maxiter=200)
    return shape, x.max() * (weights @ np.exp(shape * y) / failures.sum()) ** (1 / shape)


def test_a_weibull_is_exact_in_any_unit_and_at_any_spread(x):
    samples = [x, x * 1e45, x * 1e200, x * 1e-200, x**1e-5, x**30, x[:3]]
    result = bj.fit(samples, MyWeibull)
    assert_allclose(theta(result).T, [weibull_maximum(sample) for sample in samples], rtol=1e-7)
    shape, life = theta(result)[:, 0]
    expected = stats.weibull_min.logpdf(x, shape, scale=life).sum() - x.size * np.log([1, 1e45, 1e200, 1e-200])
    assert_allclose(result.loglik[:4], expected, rtol=1e-12)
    assert result.n_maxima.tolist() == [1] * 7


def test_fixed_values_and_weights(x):
    weights = np.arange(48) % 4 / 2
    assert_allclose(theta(bj.fit(x, MyWeibull, weights=weights)), weibull_maximum(x, weights), rtol=1e-7)
    held = bj.fit(x, MyWeibull, fixed={"shape": 3.0})
    assert held.params == {"shape": 3.0, "life": pytest.approx(np.mean(x**3) ** (1 / 3), rel=1e-8)}
    both = bj.fit(x, MyWeibull, fixed={"shape": 3.0, "life": 5.0})
    assert (both.status, both.loglik) == ("ok", pytest.approx(stats.weibull_min.logpdf(x, 3, scale=5).sum()))


def test_a_bad_row_leaves_the_others_alone(x):
    with pytest.warns(bj.FitWarning, match="2 of 3 samples cannot be fitted"):
        result = bj.fit([np.r_[x[1:], np.nan], x, 0 * x + 1], MyWeibull)
    assert result.status.tolist() == ["invalid", "ok", "invalid"]
    assert_allclose(theta(result)[:, 1], weibull_maximum(x), rtol=1e-7)


@pytest.mark.parametrize(("shape", "life"), [(1e-3, 1e6), (40, 1e3), (10, 0.1), (60, 0.5), (300, 0.1)])
def test_it_climbs_from_far_away(x, shape, life):
    """The Hessian is indefinite at the first two. The next two are far down a cliff, and the last overflows."""
    assert_allclose(theta(bj.fit(x, MyWeibull, starts=[MyWeibull(shape, life)])), weibull_maximum(x), rtol=1e-7)


@slow
def test_censoring_with_counts(x):
    values, counts = np.unique(np.minimum(x, 7), return_counts=True)
    result = bj.fit(values, MyWeibull, weights=counts, censored=values == 7)
    assert_allclose(theta(result), weibull_maximum(values, counts, values == 7), rtol=1e-7)


@slow
def test_it_steps_back_from_nan(x):
    class Shifted(bj.Model):
        """Its log-density is NaN below the threshold, which most of the scattered starts exceed."""

        threshold: float
        mu: float
        sigma: float = bj.parameter(above=0)

        def log_density(self, x):
            y = jnp.log(x - self.threshold)
            return jax.scipy.stats.norm.logpdf(y, self.mu, self.sigma) - y

        @classmethod
        def start(cls, x):
            return cls(x[0] / 2, jnp.log(x).mean(), 1.0)

    def loss(threshold):
        y = np.log(sample - threshold)
        return y.sum() - stats.norm.logpdf(y, y.mean(), y.std()).sum()

    sample = 10 + np.exp(special.ndtri((np.arange(40) + 0.5) / 40) / 2)
    best = optimize.minimize_scalar(loss, bounds=(5, sample[0] - 0.01), options={"xatol": 1e-9})
    for starts in ("auto", [Shifted(11.0, 0.0, 1.0)]):
        result = quietly(sample, Shifted, starts=starts)
        assert (result.status, result.loglik) == ("ok", pytest.approx(-best.fun, abs=1e-8))


@slow
@pytest.mark.parametrize("name", ["SkewBS", "HeavyBS", "ridge"])
def test_the_default_is_as_high_as_a_many_start_search(name):
    samples = many_starts.samples(name, 6)
    result = quietly(samples, **OPTIONS[name])
    assert set(result.status) <= {"ok", "limit"}
    assert_allclose(result.objective, [many_starts.maximum(name, x)[0] for x in samples], atol=1e-3, rtol=0)


@slow
@pytest.mark.parametrize(
    ("model", "name", "loglik", "params"),
    [
        (SkewBS, "eruptions", -370.189, (0.5882, 5.0162, -34.35)),
        (SkewBS, "enzyme", -95.296, (2.8236, 2.1977, -14.435)),
        (TwoBS, "galaxies", -779.844, None),
        (TwoBS, "enzyme", -54.2027, None),
        (TwoBS, "eruptions", -277.0183, None),
    ],
)
def test_the_known_maxima_of_real_data(public_data, model, name, loglik, params):
    result = bj.fit(public_data(name), model)
    assert (result.status, result.loglik) == ("ok", pytest.approx(loglik, abs=5e-4))
    assert params is None or theta(result) == pytest.approx(params, rel=1e-4)


def two_humps(low, high, gap):
    """Normal scores round 0 and round the gap, as logs."""
    first, second = (special.ndtri((np.arange(count) + 0.5) / count) for count in (low, high))
    return np.exp(np.r_[0.12 * first, gap + 0.1 * second])


def with_outer_groups():
    """A broad middle, a tight group far below it, and a few values far above."""
    scores = special.ndtri((np.arange(60) + 0.5) / 60)
    return np.exp(np.r_[0.1 * scores, -0.8 + 0.04 * scores[5::10], 0.45 + 0.03 * scores[10::20]])


@slow
@pytest.mark.parametrize(("name", "sample"), [("SkewBS", two_humps(30, 100, 0.75)), ("TwoBS", with_outer_groups())])
def test_many_starts_find_a_maximum_that_the_models_own_misses(name, sample):
    one, many = (quietly(sample, **OPTIONS[name], starts=starts) for starts in (1, "auto"))
    assert many.loglik == pytest.approx(many_starts.maximum(name, sample)[0], abs=1e-5)
    assert (one.status, one.n_maxima) == ("ok", 1)
    assert one.loglik < many.loglik - 1
    assert f"found {many.n_maxima} local maxima" in str(many)
    assert "local maxima" not in str(one)


@slow
def test_a_run_up_a_spike_never_beats_a_proper_maximum():
    x = two_humps(20, 30, 0.75)
    proper, spike = TwoBS(0.4, 0.1, 1, 0.1, 2), TwoBS(0.02, 1e-4, x[0], 0.4, 1.6)
    with pytest.warns(bj.FitWarning, match="did not converge.*unbounded"):
        alone = bj.fit(x, TwoBS, starts=[spike])
    for starts in ([spike, proper], [proper, spike]):
        result = bj.fit(x, TwoBS, starts=starts)
        assert (result.status, result.loglik) == ("ok", pytest.approx(many_starts.maximum("TwoBS", x)[0], abs=1e-6))
    assert alone.params["alpha1"] < 1e-10


def log_laplace_maximum(x):
    """With the kink on an observation, the two rates have a closed form. Every maximum is on one."""
    y = np.log(x)[None] - np.log(x)[:, None]
    roots = np.sqrt(np.maximum(y, 0).mean(1)) + np.sqrt(np.maximum(-y, 0).mean(1))
    return x[roots.argmin()], -x.size * (1 + 2 * np.log(roots.min())) - np.log(x).sum()


@slow
def test_a_kinked_model_ends_on_the_best_observation(x):
    samples = [*many_starts.samples("SkewLogLaplace", 80), x, bj.datasets.load("depressive")]
    result, (modes, logliks) = quietly(samples, SkewLogLaplace), np.array([*map(log_laplace_maximum, samples)]).T
    assert_allclose(result.loglik, logliks, atol=1e-5, rtol=0)
    assert_allclose(result.params["mode"], modes, rtol=1e-7)
    at_edge = np.array([mode in (sample.min(), sample.max()) for mode, sample in zip(modes, samples, strict=True)])
    assert result.status.tolist() == np.where(at_edge, "limit", "ok").tolist()
    assert result.on_kink[~at_edge].all()
    assert 2 < at_edge.sum() < 10


@slow
def test_a_lower_maximum_does_not_stand_in_for_one_on_an_undeclared_kink():
    class TwoPeaks(bj.Model):
        place: float

        def log_density(self, x):
            return jnp.maximum(-jnp.abs(self.place - 0.3), -1 - (self.place - 3) ** 2) - x

        @classmethod
        def start(cls, x):
            return cls(3.0)

    result = quietly([1.0, 2.0], TwoPeaks)
    assert (result.status, result.params["place"]) == ("not_converged", pytest.approx(0.3))


@slow
def test_on_bbs_it_reaches_the_profile_solvers_maximum():
    samples = bj.BBS(0.5, 1, np.array([[-1.5], [1.0]] * 20)).sample((40, 30), seed=0)
    newton, exact = bj.fit(samples, solver="newton"), bj.fit(samples)
    assert_allclose(newton.objective, exact.objective, atol=1e-6, rtol=0)
    assert newton.on_kink.tolist() == exact.on_kink.tolist()
    assert exact.on_kink.any()


@slow
def test_the_same_data_give_the_same_estimate_alone_in_a_batch_as_counts_and_on_a_device():
    samples = many_starts.samples("SkewBS", 40).round(2) + 0.01
    batch = quietly(samples, SkewBS)
    tables = [np.unique(sample, return_counts=True) for sample in samples]
    others = [quietly([v for v, _ in tables], SkewBS, weights=[counts for _, counts in tables])]
    with within(Session(on_device=True)):
        others.append(quietly(samples[:, ::-1], SkewBS))
    for other in others:
        assert_allclose(theta(other), theta(batch), rtol=1e-6)
        assert other.status.tolist() == batch.status.tolist()
    for row in (0, 17, 39):
        assert theta(quietly(samples[row], SkewBS)).tolist() == theta(batch)[:, row].tolist()
    assert set(batch.status) == {"ok", "limit"}


@slow
def test_optimised_code_gives_the_same_estimates():
    samples = many_starts.samples("MyWeibull", 1500)
    with within(Session(repeats=1e6)):
        result = bj.fit(samples, MyWeibull)
    assert_allclose(theta(result).T, [weibull_maximum(sample) for sample in samples], rtol=1e-7)


@slow
def test_rounding_error_far_out_does_not_pass_for_a_maximum_or_another_limit():
    """Near nu = 1e8, Student's log-density as JAX has it is mostly noise."""
    result = quietly(many_starts.samples("HeavyBS", 200), HeavyBS)
    at_limit = result.status == "limit"
    assert (result.params["nu"][at_limit] == np.inf).all()
    assert (result.params["nu"][~at_limit] < 1e5).all()
    assert 30 < at_limit.sum() == (~result.success).sum()


@slow
@pytest.mark.parametrize(("name", "seed", "row"), [("SinhArcsinh", 1, 106), ("Stacy", 2, 3)])
def test_a_lower_limit_is_not_reported_while_a_run_still_climbs_a_ridge(name, seed, row):
    x = many_starts.samples(name, row + 1, seed=seed)[row]
    result = quietly(x, **OPTIONS[name])
    assert result.status == "not_converged"
    assert result.loglik > many_starts.maximum(name, x)[0] - 0.01


@slow
def test_estimate_works_under_jit_and_vmap():
    samples = many_starts.samples("HeavyBS", 16)
    samples[1, 0] = -1
    expected = quietly(samples, HeavyBS, starts=4)
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(lambda x: bj.estimate(x, HeavyBS, starts=4)))(samples)
    assert set(found.status.tolist()) == {0, 1, 2}
    assert_allclose(theta(found), theta(expected), rtol=1e-6)
