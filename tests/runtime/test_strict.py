"""The caller has asked JAX for strict dtype promotion."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bbsjax as bj
from bbsjax.runtime.programs import program
from bbsjax.runtime.threads import Task, carried, run


@pytest.fixture(autouse=True)
def _strict():
    """For the whole process, and so for every thread."""
    jax.config.update("jax_numpy_dtype_promotion", "strict")
    yield
    jax.config.update("jax_numpy_dtype_promotion", "standard")


def test_a_program_mixes_types_for_ordinary_and_traced_values_and_the_callers_own_code_still_may_not():
    def positive_part(x):
        return x * (x > 0)

    values = np.array([-1.0, 2.0])
    assert_allclose(program(positive_part).compute(values), [0, 2])
    assert_allclose(jax.jit(program(positive_part))(values), [0, 2])
    with pytest.raises(ValueError, match="no available implicit dtype promotion"):
        jax.jit(positive_part)(values)


def test_our_threads_mix_types(monkeypatch):
    monkeypatch.setenv("BBSJAX_THREADS", "2")
    found = []
    work = carried(lambda: found.append(float(jnp.ones(()) + jnp.asarray(True))), alone=True)
    run([Task(work, 1)] * 2, "")
    assert found == [2, 2]


def test_a_fit_is_right(x):
    result = bj.fit(jnp.asarray(x))
    assert result.params["gamma"] == pytest.approx(-1.38642, abs=1e-4)
    assert "gamma" in str(result)


@pytest.mark.parametrize("x64", [False, True])
def test_the_callers_gradient_of_a_jitted_function_is_right(x64):
    """JAX traces our own rules for derivatives only after our call has returned."""
    with jax.enable_x64(x64):
        slope = jax.grad(jax.jit(bj.BS(0.5, 2.0).logsf))(3.0)
    reference = stats.fatiguelife(0.5, scale=2)
    assert float(slope) == pytest.approx(-reference.pdf(3) / reference.sf(3), rel=1e-5)


@pytest.mark.slow
def test_an_estimate_within_the_callers_jit_is_right(x):
    counts = np.arange(len(x)) % 3
    censored = x > 12
    with jax.enable_x64(True):
        found = jax.jit(lambda *data: bj.estimate(data[0], "weibull", weights=data[1], censored=data[2]))(
            x, counts, censored
        )
    expanded = stats.CensoredData.right_censored(np.repeat(x, counts), np.repeat(censored, counts))
    assert float(found.params["shape"]) == pytest.approx(stats.weibull_min.fit(expanded, floc=0)[0], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["threads", "devices"])
def test_a_study_of_bootstrap_tests_gives_what_it_does_under_the_standard_rules(scheduler):
    def study():
        run = {"test": lambda x: bj.lr_test(x, {"alpha": 0.5}, model="bs", n_resamples=19).pvalue}
        return bj.simulate(bj.BS(0.5, 1), 10, 4, run=run, scheduler=scheduler).columns["test"]

    strict = study()
    jax.config.update("jax_numpy_dtype_promotion", "standard")
    assert np.all((strict > 0) & (strict <= 1))
    assert_allclose(strict, study())
