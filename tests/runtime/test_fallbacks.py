"""Whatever a later JAX moves, changes or refuses, the answers stay right."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bbsjax as bj
from bbsjax.numerics.rewriting import factoring, hoisting, steps, streamlining
from bbsjax.runtime import cache, compiler, internals
from bbsjax.runtime.precision import float64
from bbsjax.runtime.programs import program

PACKAGE = Path(bj.__file__).parent
VALUES = np.array([3.0, 0.5, 2.0])
LOGS = np.log(np.sort(VALUES))


def fail(*_, **__):
    raise RuntimeError("JAX has changed")


def sorted_logs():
    """From a program that this process has not yet compiled."""
    return program(lambda x: jnp.log(jnp.sort(x))).compute(VALUES)


@pytest.fixture
def compiled_with(monkeypatch):
    """The options of each compilation that succeeds. XLA refuses whatever ``refuses`` picks out."""
    monkeypatch.setenv("BBSJAX_CACHE", "off")
    compile_ = jax.stages.Lowered.compile
    seen = SimpleNamespace(options=[], refuses=lambda _: False)

    def choosy(lowered, options=None):
        if seen.refuses(options or {}):
            fail()
        compiled = compile_(lowered, options)
        seen.options.append(options)
        return compiled

    monkeypatch.setattr(jax.stages.Lowered, "compile", choosy)
    yield seen
    compiler._is_accepted.cache_clear()


@pytest.mark.parametrize("optimised", [False, True])
def test_this_xla_accepts_all_our_options(optimised):
    options = compiler.cpu_options(optimised, older_emitters=True, huge=False)
    assert [name for name, value in options.items() if not compiler._is_accepted(name, value)] == []
    compiler._is_accepted.cache_clear()


@pytest.mark.parametrize("stale", [{"xla_cpu_option_that_has_gone": True}, {"xla_cpu_scheduler_type": "RENAMED"}])
def test_an_option_that_xla_does_not_know_is_dropped(compiled_with, stale):
    kept = {"xla_backend_optimization_level": 0}
    lowered = jax.jit(jnp.sum).lower(VALUES)
    assert compiler.compile_with(lowered, kept | stale)(VALUES) == 5.5
    assert compiled_with.options[-1] == kept


@pytest.mark.parametrize("refused", compiler.cpu_options(optimised=False, older_emitters=False, huge=False))
def test_a_refused_option_leaves_the_others_in_force(compiled_with, refused):
    sorted_logs()
    usual = compiled_with.options[-1]
    compiled_with.refuses = lambda options: refused in options
    assert_allclose(sorted_logs(), LOGS, rtol=1e-14)
    assert compiled_with.options[-1] == {name: value for name, value in usual.items() if name != refused}


def test_options_that_are_refused_only_together_are_all_dropped(compiled_with):
    compiled_with.refuses = lambda options: len(options) > 1
    assert_allclose(sorted_logs(), LOGS, rtol=1e-14)
    assert compiled_with.options[-1] is None


def test_a_program_that_cannot_be_compiled_at_all_raises_the_compilers_error(compiled_with):
    compiled_with.refuses = lambda _: True
    with pytest.raises(RuntimeError, match="JAX has changed"):
        sorted_logs()


@pytest.mark.parametrize(
    ("owner", "name", "stand_in"),
    [
        (cache, "_serialize", fail),
        (cache, "_serialize", None),
        (internals, "_deserialize", fail),
        (cache, "deserialized", fail),
        (internals, "_deserialize", lambda *_: fail),
        (cache, "_contents", fail),
        (cache, "_machine", fail),
        (type(jax.config), "values", {}),
    ],
    ids=["save", "no save", "load", "no load", "first run", "constants", "machine", "settings"],
)
def test_a_part_of_the_cache_that_fails_costs_only_a_compilation(tmp_path, monkeypatch, owner, name, stand_in):
    monkeypatch.setenv("BBSJAX_CACHE", str(tmp_path / "programs"))
    monkeypatch.setattr(owner, name, stand_in)
    for _ in ("cold", "warm"):
        assert_allclose(sorted_logs(), LOGS, rtol=1e-14)


def with_new_option(apply):
    """As if JAX's sort had gained an option."""

    def changed(step, inputs):
        if step.primitive.name == "sort":
            step = step.replace(params=step.params | {"descending": True})
        return apply(step, inputs)

    return changed


@pytest.mark.parametrize(
    ("module", "name", "stand_in"),
    [
        (streamlining, "bind", fail),
        (steps, "_CALLS", {"jit": "renamed"}),
        (streamlining, "_take_faster", with_new_option(streamlining._take_faster)),
    ],
    ids=["binding", "calls", "options"],
)
def test_a_trace_that_cannot_be_rewritten_runs_as_it_is(monkeypatch, module, name, stand_in):
    def rewritten():
        return jax.jit(streamlining.streamlined(lambda x: jnp.log(jnp.sort(x) * 1), tuned=True))

    with float64():
        assert "stablehlo.log" not in rewritten().lower(VALUES).as_text()
        monkeypatch.setattr(module, name, stand_in)
        assert "stablehlo.log" in rewritten().lower(VALUES).as_text()
        assert_allclose(rewritten()(VALUES), LOGS, rtol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), [(factoring, "bind"), (hoisting, "take_all")])
def test_a_model_whose_trace_cannot_be_split_is_fitted_as_it_is(monkeypatch, x, module, name):
    monkeypatch.setenv("BBSJAX_CACHE", "off")
    monkeypatch.setattr(module, name, fail)

    class Rayleigh(bj.Model):
        scale: float = bj.parameter(above=0, scale=True)

        def log_density(self, x):
            return jnp.log(2 * x / self.scale**2) - (x / self.scale) ** 2

        @classmethod
        def start(cls, x):
            return cls(x[0])

    assert bj.fit(x, Rayleigh).params["scale"] == pytest.approx(np.sqrt(np.mean(x**2)), rel=1e-9)


def test_ordinary_values_are_computed_at_once_within_a_trace_though_jaxs_own_way_fails(monkeypatch):
    monkeypatch.setattr(internals, "_eval_context", fail)
    seen = []
    jax.make_jaxpr(lambda: seen.append(bj.BS(0.5, 2.0).sample(3, seed=1)))()
    monkeypatch.undo()
    assert_allclose(seen[0], bj.BS(0.5, 2.0).sample(3, seed=1), rtol=1e-14)


def test_the_users_device_is_found_though_its_setting_cannot_be_read(monkeypatch):
    monkeypatch.setattr(jax, "default_device", object())
    assert internals.chosen_device() == jax.devices()[0]


@pytest.mark.parametrize("stand_in", [None, fail])
def test_a_callers_program_does_without_jaxs_metadata_and_its_setting_for_shard_map(monkeypatch, stand_in):
    monkeypatch.setattr(internals, "_set_xla_metadata", stand_in)
    monkeypatch.setattr(internals, "_check_vma", stand_in)
    assert jax.jit(lambda x: internals.without_checks_of_variance(internals.lasting_barrier, x))(2.0) == 2


def test_the_class_of_tracers_can_be_found_from_traces_alone():
    assert internals._common_class_of_tracers() is internals.Tracer


def test_draws_do_not_depend_on_jaxs_own_way_to_make_random_numbers(monkeypatch):
    usual = bj.BS(0.5, 2.0).sample(5, seed=3)
    for name in ("uniform", "bits", "key_impl"):
        monkeypatch.setattr(jax.random, name, fail)
    with jax.threefry_partitionable(False), jax.default_prng_impl("rbg"):
        key = jax.random.key(3, impl="threefry2x32")
        assert_allclose(bj.BS(0.5, 2.0).sample(5, seed=key), usual, rtol=1e-14)


def test_only_the_guarded_places_name_jaxs_internal_modules():
    """A name in quotes goes through ``internals.find``, and an indented import is for the type checker."""
    internal = re.compile(
        r"^(?!    from jax\.extend)[^\"#\n]*(?<!bbs)jax\.(_src|core|extend|experimental|interpreters)\b", re.M
    )
    assert [path.name for path in PACKAGE.rglob("*.py") if internal.search(path.read_text("utf-8"))] == []


WITHOUT_INTERNALS = """
import json, multiprocessing, os, sys
import jax

del jax.core
for name in ["core", "extend", "extend.core", "extend.backend", "experimental.serialize_executable", "_src.xla_bridge"]:
    sys.modules[f"jax.{name}"] = None

import bbsjax as bj
from tests.reference.users_models import MyWeibull

x, law = bj.datasets.load("adhesive"), bj.BS(0.5, 2.0)
found = {
    "gamma": float(bj.fit(x).params["gamma"]),
    "shape": float(bj.fit(x, MyWeibull).params["shape"]),
    "density": float(jax.grad(law.cdf)(1.5)),
}

def median():
    try:
        return float(law.ppf(0.5))
    except RuntimeError as error:
        return str(error)

if hasattr(os, "fork"):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found["forked"] = pool.apply_async(median).get(60)
print(json.dumps(found))
"""


@pytest.mark.slow
def test_fits_are_right_when_all_the_internal_modules_have_moved(x):
    output = subprocess.check_output([sys.executable, "-c", WITHOUT_INTERNALS], cwd=PACKAGE.parent)
    found = json.loads(output)
    assert found["gamma"] == pytest.approx(-1.38642, abs=1e-5)
    assert found["shape"] == pytest.approx(stats.weibull_min.fit(x, floc=0)[0], rel=1e-4)
    assert found["density"] == pytest.approx(stats.fatiguelife.pdf(1.5, 0.5, scale=2), rel=1e-5)
    if hasattr(os, "fork"):
        assert "forked after JAX had started" in found["forked"]
