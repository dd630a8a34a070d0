import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bbsjax as bj
from bbsjax.likelihood.information import expected_information
from bbsjax.models.bs_penalty import gamma_penalty
from tests.reference import precise
from tests.reference.exhaustive import Likelihood

SAMPLE = [0.4, 0.9, 1.3, 2.2, 5.0]


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (bj.BS(0.6, 1.1), {}),
        (bj.GBS2(2.0, 1.1, 1.4), {}),
        (bj.BBS(0.6, 1.1, 0.0), {}),
        (bj.BBS(0.6, 1.1, -1.0), {"penalty": "modified-jeffreys", "strength": 0.5}),
        (bj.BBS(9.0, 1.1, 30.0), {"penalty": "modified-jeffreys", "strength": 0.5}),
    ],
    ids=str,
)
def test_value_score_and_hessian_against_mpmath(law, options):
    def objective(*theta):
        params = dict(zip(law.params, theta, strict=True))
        q = (precise.gamma_penalty(theta[2]) + mp.log1p(theta[0] ** 2) / 2) ** 0.5 if options else 0
        return sum(mp.log(precise.pdf(value, **params)) for value in SAMPLE) - q

    theta = [mp.mpf(float(value)) for value in law.params.values()]
    unit = np.eye(len(theta), dtype=int)
    assert bj.log_likelihood(law, SAMPLE, **options) == pytest.approx(float(objective(*theta)), rel=1e-12)
    assert_allclose(
        bj.score(law, SAMPLE, **options), [float(mp.diff(objective, theta, i.tolist())) for i in unit], 1e-10
    )
    expected = [[float(mp.diff(objective, theta, (i + j).tolist())) for j in unit] for i in unit]
    assert_allclose(bj.hessian(law, SAMPLE, **options), expected, rtol=1e-9)


def test_gamma_penalty_against_mpmath():
    gamma = np.array([-30, -5, 0, 1, 2, 2.999, 3.001, 5, 10, 30, 100, 1e4])
    with jax.enable_x64(True):
        assert_allclose(gamma_penalty(gamma), [float(precise.gamma_penalty(mp.mpf(g))) for g in gamma], rtol=1e-10)


@pytest.mark.parametrize(
    ("law", "fisher", "published"),
    [
        (bj.BBS(0.5, 1, -1), 3.449265, 4.599665),
        (bj.BBS(0.5, 1, 0), 4.263348, 4.263348),
        (bj.BBS(0.5, 1, 1), 10.225981, 4.125439),
        (bj.BBS(2, 3, 2), 0.170681, 0.038836),
    ],
)
def test_the_published_information_for_beta_lacks_the_kink(law, fisher, published):
    assert law.fisher_information()[1, 1] == pytest.approx(fisher, abs=1e-6)
    with jax.enable_x64(True):
        assert jax.jit(expected_information, static_argnums=1)(law, "published")[1, 1] == pytest.approx(
            published, abs=1e-6
        )


@pytest.mark.parametrize(("model", "information"), [("bbs", "fisher"), ("bbs", "published"), ("bs", "fisher")])
def test_jeffreys_penalty_against_its_closed_form(x, model, information):
    theta = np.array([[0.3, 7.0, -1.4], [4.0, 6.0, 25.0]])[:, : len(model)].T
    expected = Likelihood(np.array([x, x]), model, "jeffreys", information=information).at(*theta)
    law = (bj.BBS if model == "bbs" else bj.BS)(*theta)
    assert_allclose(bj.log_likelihood(law, x, penalty="jeffreys", information=information), expected, rtol=1e-11)


def test_an_observation_on_the_kink_takes_the_mean_of_its_slopes():
    left, on, right = bj.score(bj.BBS(0.5, [1.3 - 1e-9, 1.3, 1.3 + 1e-9], 1.0), SAMPLE)
    assert left[1] - right[1] == pytest.approx(2 / (0.5 * 1.3), rel=1e-6)
    assert_allclose(on, (left + right) / 2, rtol=1e-7)
    left, on = bj.hessian(bj.BS(0.5, [1.3 - 1e-9, 1.3]), SAMPLE)  # BS has no kink, so nothing may be lost there
    assert_allclose(on, left, rtol=1e-7)


def test_weights_batches_and_columns(x):
    law, (values, counts) = bj.BBS(0.4, 7.0, -1.0), np.unique(x, return_counts=True)
    expected = law.logpdf(x).sum()
    assert bj.log_likelihood(law, x[:, None]) == pytest.approx(expected)
    assert bj.log_likelihood(law, [*values, np.nan], weights=[*counts, 0]) == pytest.approx(expected)
    assert_allclose(bj.score(law, [*values, -1], weights=[*counts, 0]), bj.score(law, x))
    assert_allclose(bj.log_likelihood(law, [x, 2 * x, -x]), [expected, law.logpdf(2 * x).sum(), -np.inf])
    assert np.isnan(bj.log_likelihood(law, [1.0, np.nan]))
    assert np.isnan(bj.score(law, [1.0, 0.0])).all()


def test_under_the_callers_own_transformations(x):
    def objective(theta, x):
        return bj.log_likelihood(bj.BBS(*theta), x, penalty="modified-jeffreys")

    gradient = jax.jit(jax.grad(objective))(jnp.array([0.4, 7.1, -1.0]), x)
    assert gradient.dtype == jnp.float32
    assert_allclose(gradient, bj.score(bj.BBS(0.4, 7.1, -1.0), x, penalty="modified-jeffreys"), rtol=1e-3)


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        ("bbs", {}, "must be a distribution"),
        (bj.BS(1, 1), {"weights": [1, 2]}, "do not match"),
        (bj.BS(1, 1), {"weights": [1, 2, 3, 4, -5]}, "not negative"),
        (bj.BS(1, 1), {"penalty": lambda law: jnp.ones(2)}, "one number"),
        (bj.GBS2(1, 1, 1), {"penalty": "modified-jeffreys"}, "defined for BBS and BS"),
    ],
)
def test_wrong_arguments(law, options, message):
    with pytest.raises(ValueError, match=message):
        bj.log_likelihood(law, SAMPLE, **options)
