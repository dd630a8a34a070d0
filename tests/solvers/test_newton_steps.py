"""The parts of one turn of Newton's method, each on a case that can be worked by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bbsjax.solvers.newton import endings, probes
from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.derivatives import Quadratic, Term, of_sum
from bbsjax.solvers.newton.direction import LONGEST, direction
from bbsjax.solvers.newton.endings import End, Outcome, Setting
from bbsjax.solvers.newton.run import Run, Start, Trial, stepped
from tests.reference.users_models import MyWeibull

ONE = np.ones((1, 1))
N = 50 * ONE


@pytest.fixture(autouse=True)
def _in_float64():
    with jax.enable_x64(True):
        yield


def quadratic(value, gradient, hessian):
    return Quadratic(value * ONE, jnp.array(gradient, float)[:, None], jnp.array(hessian, float)[..., None])


def run_from(z, held=(False, False), **changes):
    start = Start(jnp.array(z, float)[:, None], jnp.array(held)[:, None], 0 * ONE, any(held))
    return Run.of(start, jnp.zeros((2, 1)))._replace(**{name: value * ONE for name, value in changes.items()})


def setting(best=-np.inf):
    outcome = Outcome(End.MAXIMUM * ONE, best * ONE, 0 * ONE, np.zeros((2, 1)), np.zeros((2, 1)))
    return Setting(N, np.ones((2, 1)), np.zeros((0, 1)), outcome, ONE * best > -np.inf, ONE < 0)


@pytest.mark.parametrize("size", [1, 3, 30])
def test_near_a_maximum_the_direction_is_newtons(size):
    rng = np.random.default_rng(size)
    root, gradient = rng.normal(size=(3 * size, size)), rng.normal(size=size) / 10
    found = direction(quadratic(0, gradient, -root.T @ root))
    step = np.linalg.solve(root.T @ root, gradient)
    assert_allclose(found.step[:, 0], step, rtol=1e-9)
    assert (found.decrement.item(), found.concave.item()) == (pytest.approx(gradient @ step), True)


@pytest.mark.parametrize("hessian", [[[1, 0], [0, -1]], [[0, 0], [0, 0]], [[-1, 5], [5, -1]]])
def test_elsewhere_it_leads_uphill_by_a_bounded_step(hessian):
    found = direction(quadratic(0, [1, -2], hessian))
    assert not found.concave.item()
    assert np.array([1, -2]) @ found.step[:, 0] > 0
    assert np.abs(found.step).max() <= 2 * LONGEST


@pytest.mark.parametrize("terms", [2, 15])
def test_the_chain_rule_is_a_product_of_matrices_for_few_terms_or_many(terms):
    rng = np.random.default_rng(0)
    value, first, second, aa, ab, bb, weights = rng.normal(size=(7, 1, 20))
    columns = rng.normal(size=(terms, 1, 20))
    found = of_sum(Term(value, [first, second], [[aa], [ab, bb]]), weights, [None, jnp.asarray(columns)])
    jacobian = np.zeros((20, 2, 1 + terms))
    jacobian[:, 0, 0], jacobian[:, 1, 1:] = 1, columns[:, 0].T
    each = np.array([[aa[0], ab[0]], [ab[0], bb[0]]])
    assert_allclose(found.gradient[:, 0], np.einsum("n,an,nai->i", weights[0], np.r_[first, second], jacobian))
    assert_allclose(found.hessian[..., 0], np.einsum("n,abn,nai,nbj->ij", weights[0], each, jacobian, jacobian))


def test_a_step_that_rises_is_taken_and_one_that_falls_is_cut_to_the_top_of_a_parabola():
    run = run_from([1, 0], value=0, slope=4)
    up = stepped(run, Trial.of(run, quadratic(1, [1, 0], -2 * np.eye(2)), N), N, has_kinks=False)
    assert (up.z[:, 0].tolist(), up.step[:, 0].tolist(), up.value.item()) == ([1, 0], [0.5, 0], 1)
    down = stepped(run, Trial.of(run, quadratic(-1, [-6, 0], -10 * np.eye(2)), N), N, has_kinks=False)
    assert (down.z[:, 0].tolist(), down.step[0].item()) == ([0, 0], pytest.approx(0.4))  # 4 t - 5 t^2


def climbed(function, start):
    def turn(run):
        z = (run.z + run.step)[:, 0]
        local = quadratic(function(z), jax.grad(function)(z), jax.hessian(function)(z))
        return endings.advance(Axes(MyWeibull), run, local, setting())

    run, outcome = (turn := jax.jit(turn))(run_from(start))
    while outcome.end.item() == End.RUNNING:
        run, outcome = turn(run)
    return outcome


def test_a_run_ends_at_a_maximum_or_with_the_supremum_of_a_limit():
    top = climbed(lambda z: -50 * (jnp.cosh(z[0] - 3) + z[1] ** 2), [0, 1])
    assert (top.end.item(), top.value.item()) == (End.MAXIMUM, pytest.approx(-50))
    assert_allclose(top.z[:, 0], [3, 0], atol=1e-8)
    limit = climbed(lambda z: 7 - 50 * (jnp.exp(z[0]) + z[1] ** 2), [0, 1])
    assert (limit.end.item(), limit.value.item()) == (End.LIMIT, pytest.approx(7, abs=1e-12))
    assert np.sign(limit.heading[:, 0]).tolist() == [-1, 0]


def test_a_run_is_hopeless_by_how_far_it_is_behind_for_its_age_and_its_promise():
    def is_hopeless(**state):
        return endings.is_hopeless(run_from([1, 1], value=-20, **state), setting(best=0)).item()

    assert is_hopeless(age=3, decrement=1)
    assert not is_hopeless(age=1, decrement=1)
    assert not is_hopeless(age=3, decrement=30)
    assert is_hopeless(age=20, decrement=30)


def test_a_probe_strides_on_and_is_set_free_only_if_it_may_win():
    def after(best, strides):
        run = run_from([0, 0], held=(True, False), value=-3, decrement=0, strides=strides)
        run = run._replace(z=jnp.array([[probes.STRIDE * strides], [1.0]]))
        trial = Trial.of(run, quadratic(-3, [0, 0], -np.eye(2)), N)
        run, _, stops = probes.after_settling(run, trial, N, best * ONE)
        return (run.z + run.step)[0].item() / probes.STRIDE, run.is_probing.item(), stops.item()

    assert after(best=0, strides=1) == (2, True, False)
    assert after(best=-4, strides=1) == (1, False, False)
    assert after(best=-2.9, strides=3) == (3, False, False)
    assert after(best=0, strides=3)[2]
