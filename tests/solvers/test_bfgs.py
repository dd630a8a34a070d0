import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bbsjax as bj
from tests.behaviour import assert_survives_storage


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"model": "gbs2"}, {"model": "bs", "fixed": {"alpha": 0.5}}], ids=str)
def test_a_smooth_maximum_is_the_profile_solvers_in_any_unit(x, options):
    for sample in (x, x * 1e45, x * 1e200, x * 1e-200):
        local, best = bj.fit(sample, solver="bfgs", **options), bj.fit(sample, **options)
        assert local.status == "ok"
        assert_allclose(list(local.params.values()), list(best.params.values()), rtol=1e-5)
        assert local.objective == pytest.approx(best.objective, abs=1e-8)


@pytest.mark.slow
def test_in_a_batch_success_means_a_stationary_point():
    x = bj.BBS(0.5, 1, 1).sample((200, 50), seed=0)
    x[3, 0] = -1
    with pytest.warns(bj.FitWarning, match="did not converge for .* of 200 samples.*kink"):
        local = bj.fit(x, solver="bfgs")
    assert local.status[3] == "invalid"
    x, ok, stuck = np.abs(x), local.success, local.status == "not_converged"
    best = bj.fit(x)
    assert np.abs(bj.score(local.dist, x, penalty="modified-jeffreys")[ok]).max() < 1e-3
    assert np.all(local.objective[ok] <= best.objective[ok] + 1e-9)
    assert ok[~best.on_kink].mean() > 0.8
    assert best.on_kink[stuck].mean() > 0.7


@pytest.mark.slow
def test_drifting_to_a_limit_is_not_a_success():
    with pytest.warns(bj.FitWarning, match="did not converge"):
        result = bj.fit(bj.datasets.load("runoff"), "gbs2", solver="bfgs")
    assert result.status == "not_converged"
    assert np.isnan(result.se["nu"])
    assert "not the estimates" in str(result)


@pytest.mark.parametrize("solver", ["auto", "bfgs"])
@pytest.mark.slow
def test_a_penalty_of_the_users_own(x, solver):
    result = bj.fit(x, "bs", solver=solver, penalty=lambda law: 40 * jnp.log(law.beta / 5) ** 2)

    def loss(theta):
        return 40 * np.log(theta[1] / 5) ** 2 - stats.fatiguelife.logpdf(x, theta[0], scale=theta[1]).sum()

    expected = optimize.minimize(loss, [0.5, 7], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    assert_allclose(list(result.params.values()), expected.x, rtol=1e-6)
    assert result.objective == pytest.approx(-expected.fun, abs=1e-9)
    beta = result.params["beta"]
    curvature = x.size * result.dist.fisher_information()[1, 1] + 80 * (1 - np.log(beta / 5)) / beta**2
    assert result.se["beta"] == pytest.approx(curvature**-0.5)
    assert_survives_storage(result)
