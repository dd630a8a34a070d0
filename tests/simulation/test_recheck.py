"""A folder is held against what the user's procedures compute, and not only against their code."""

import itertools
import json
import time
from functools import partial, wraps
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bbsjax as bj
from bbsjax.simulation.identity import is_built_in
from tests.simulation.test_folder import same, snapshot

pytestmark = pytest.mark.filterwarnings("ignore:Replications with no finite")

PACKAGE = "import numpy as np\ndef quantile(p):\n    return lambda x: np.quantile(x, p, axis=1)"
settings = ModuleType("settings")  # a description holds only a module's name


def quantile(p):
    """A closure from an installed package, which is known by its name alone."""
    exec(compile(PACKAGE, "/lib/site-packages/tools.py", "exec"), names := {})
    return names["quantile"](p)


def study(out, procedure, replications=60, chunk_size=20):
    return bj.simulate(bj.BS(0.5, 1), 5, replications, run={"own": procedure}, out=out, chunk_size=chunk_size)


def f(x):
    return jnp.sum(x**2)


def assert_refused(folder, rerun, message="in replication"):
    before = snapshot(folder)
    with pytest.raises(ValueError, match=rf"belongs to another study \({message}"):
        rerun()
    assert snapshot(folder) == before


@pytest.mark.parametrize("finished", [True, False])
def test_another_closure_from_a_package_is_refused(tmp_path, finished):
    first = study(tmp_path, quantile(0.1))
    if not finished:
        min(tmp_path.rglob("*.npz")).unlink()
    assert_refused(tmp_path, lambda: study(tmp_path, quantile(0.9)))
    assert same(study(tmp_path, quantile(0.1)), first)


def test_a_functions_gradient_is_not_the_function(tmp_path):
    def of_first(function):
        return lambda x: jax.vmap(function)(x[:, 0])

    study(tmp_path, of_first(f))
    assert_refused(tmp_path, lambda: study(tmp_path, of_first(jax.grad(f))))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (lambda x: x[:, 0], lambda x: 1.001 * x[:, 0], "in replication 0, its own is"),
        (lambda x: 1e9 + x[:, 0], lambda x: 1e9 + x[:, 1], "in replication"),
        (lambda x: 1e-30 * x[:, 0], lambda x: 1e-30 * x[:, 1], "in replication"),
        (lambda x: x[:, 0] > 3, lambda x: x[:, 0] > 2.6, "in replication"),  # which seldom differ
        (lambda x: x[:, 0], lambda x: np.nan * x[:, 0], "in replication"),
        (lambda x: np.inf * x[:, 0], lambda x: x[:, 0], "in replication"),
        (lambda x: ["a"] * len(x), lambda x: ["b"] * len(x), "in replication 0, its own is a, not b"),
        (lambda x: {"a": x[:, 0], "b": x[:, 1]}, lambda x: {"a": x[:, 0]}, "own.b is no longer an output"),
        (lambda x: x[:, 0], lambda x: x[:, 9], "computing them again fails with IndexError"),
    ],
)
def test_an_edit_inside_a_module_is_noticed(tmp_path, first, second, message):
    def run(function):
        settings.function = function
        return study(tmp_path, lambda x: settings.function(x), 300, 300)

    run(first)
    assert_refused(tmp_path, lambda: run(second), message)
    run(first)


def test_an_edit_to_the_users_law_is_noticed_through_our_own_procedures(tmp_path):
    class Law(bj.Model):
        scale: float = bj.parameter(above=0)

        def quantile(self, p):
            return self.scale * p**settings.power

    def run(power):
        settings.power = power
        jax.clear_caches()
        bj.simulate(Law(1.0), 9, 20, run={"dip": bj.dip_test}, out=tmp_path)

    run(1)
    assert_refused(tmp_path, lambda: run(3))


def test_another_releases_folder_opens_with_a_warning(tmp_path):
    first, manifest = study(tmp_path, quantile(0.1)), tmp_path / "study.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"bbsjax": "0.1.0"}))
    assert same(study(tmp_path, quantile(0.1)), first)
    with pytest.warns(bj.FitWarning, match=r"not those that your procedures give now.*bbsjax 0\.1\.0") as caught:
        assert same(study(tmp_path, quantile(0.9)), first)
    assert caught[0].filename == __file__


def test_only_a_few_rows_are_computed_again(tmp_path):
    def procedure(x, seed):
        settings.rows += len(x)
        return x[:, 0] + jax.random.key_data(seed)[:, 0] / 2**32

    settings.rows = 0
    assert same(study(tmp_path, procedure), study(tmp_path, procedure))
    assert settings.rows == 60 + 8


@pytest.mark.parametrize(
    "procedure",
    [
        lambda x: x[:, 0] * (1 + 1e-7 * next(settings.calls)),  # as a solver's rounding differs between machines
        lambda x: x[:, 0] - x.mean(),
        lambda x: x.reshape(20, 5)[:, 0],
        lambda x: np.random.default_rng(0).random((2, len(x)))[1],
        lambda x: np.where(x[:, 0] > 1, np.nan, -np.inf),
    ],
)
def test_an_honest_rerun_is_accepted(tmp_path, procedure):
    settings.calls = itertools.count()
    assert same(study(tmp_path, procedure), study(tmp_path, procedure))


@pytest.mark.parametrize("noise", [lambda n: settings.rng.random(n), lambda n: np.full(n, time.perf_counter_ns())])
def test_an_output_that_never_repeats_is_kept_with_a_warning_and_the_others_are_checked(tmp_path, noise):
    def procedure(x):
        return {"noise": noise(len(x)), "value": x[:, settings.column]}

    settings.rng, settings.column = np.random.default_rng(0), 0
    first = study(tmp_path, procedure)
    with pytest.warns(bj.FitWarning, match=r"own\.noise cannot be checked") as caught:
        assert same(study(tmp_path, procedure), first)
    assert caught[0].filename == __file__
    settings.column = 1
    assert_refused(tmp_path, lambda: study(tmp_path, procedure), "in replication 0, its own.value")


def test_only_our_functions_with_plain_options_go_unchecked():
    class Own(bj.Model):
        scale: float = bj.parameter(above=0)

    assert all(map(is_built_in, [bj.fit, partial(bj.lr_test, null={"gamma": 0}, model=bj.BBS, n_resamples=9)]))
    wrapped = wraps(bj.fit)(lambda x: x), jax.vmap(bj.estimate), bj.BS(1, 1).cdf, partial(np.mean, axis=1)
    assert not any(map(is_built_in, [partial(bj.fit, model=Own), partial(bj.fit, penalty=f), *wrapped]))
