"""The accelerator's layout and the choice of device, tried on the CPU."""

import importlib.metadata
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.batching import executor
from bbsjax.runtime import cache, devices
from bbsjax.runtime.session import Session, within
from bbsjax.solvers import protocol

LAW = bj.BBS(0.5, 1, -1)
X = LAW.sample((3, 50), seed=0)
B = {"n_resamples": 39}
Z = {"covariates": {"z": np.arange(50) % 5}}


def fits(*args, **options):
    result = bj.fit(*args, **options)
    return result.params, result.se, result.objective, result.on_kink


def outcomes(tests):
    return {name: (test.statistic, test.pvalue) for name, test in tests.items()}


CALLS = {
    "one fit": lambda: fits(X[0]),
    "counts, in samples of two sizes": lambda: fits([X[0], X[1, :20]], weights=[np.arange(50) % 3, [2] * 20]),
    "many fits": lambda: fits(LAW.sample((300, 50), seed=1)),
    "every test": lambda: outcomes(bj.all_tests(X, {"gamma": 0.0}, **B)),
    "test of fit": lambda: outcomes({"ad": bj.goodness_of_fit(X, **B), "vuong": bj.vuong_test(X)}),
    "nonnested": lambda: bj.nonnested_test(X, **B).pvalues,
    "intervals": lambda: ((r := bj.fit(X[0], "bs")).confint(**B), r.quantile_interval(0.1, n_resamples=99)),
    "censored": lambda: outcomes({"lr": bj.lr_test(np.minimum(X, 2), {"gamma": 0.0}, censored=X > 2, **B)}),
    "regression": lambda: (
        outcomes({"lr": bj.lr_test(np.minimum(X, 2), {"z": 0.0}, model="lognormal", censored=X > 2, **Z, **B)}),
        bj.fit(X, "lognormal", **Z).quantile_interval(0.1, at={"z": [0, 2]}, **B),
    ),
}


@pytest.mark.parametrize(
    "name", [name if name == "one fit" else pytest.param(name, marks=pytest.mark.slow) for name in CALLS]
)
def test_the_accelerators_path_agrees_with_the_hosts(name, monkeypatch):
    expected = CALLS[name]()
    monkeypatch.delattr(executor, "_for_host")
    with within(Session(on_device=True)):
        found = CALLS[name]()
    assert not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(found))
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-7), found, expected)


@pytest.mark.slow
def test_a_study_on_the_devices_agrees_with_the_hosts(monkeypatch):
    run = {"fit": bj.fit, "bartlett": partial(bj.lr_test, null={"gamma": 0.0}, method="bartlett", **B)}
    expected = pd.DataFrame(bj.simulate(LAW, 50, 3, run=run).columns)
    monkeypatch.delattr(executor, "_for_host")
    found = pd.DataFrame(bj.simulate(LAW, 50, 3, run=run, scheduler="devices").columns)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.slow
def test_only_the_declined_rows_go_on_to_the_search_and_all_at_once(monkeypatch):
    sent = []
    send = executor._for_device
    monkeypatch.setattr(executor, "_for_device", lambda *chunk: sent.append(len(chunk[1])) or send(*chunk))
    monkeypatch.setattr(protocol, "WIDE_CHUNK", 2**16)
    x = bj.BS(0.5, 1).sample((1024, 50), seed=0)
    with within(Session(on_device=True)):
        bj.fit(x, "bs")
        assert sent == [256] * 4
        x[::100] **= 30
        bj.fit(x, "bs")
    assert sent[4:] == [256] * 4 + [11]


def test_one_large_sample_is_not_padded_with_others():
    assert protocol.Layout.wide(2**20, 1).rows == 1


def on_devices(code, tmp_path):
    """What the code prints with four CPU devices. ``used()`` gives those on which programs have run since."""
    preamble = """
import jax, numpy as np, bbsjax as bj
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from bbsjax.runtime import cache, devices, internals, programs

call, seen = programs.program.__call__, set()
def watched(self, *args, **static):
    found = call(self, *args, **static)
    seen.update(v.device.id for v in jax.tree.leaves(found) if not isinstance(v, jax.core.Tracer))
    return found
programs.program.__call__ = watched

def used():
    print(",".join(map(str, sorted(seen))))
    seen.clear()
"""
    env = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    env = os.environ | env | {"BBSJAX_CACHE": str(tmp_path / "programs")}
    root = Path(bj.__file__).parents[1]
    return subprocess.check_output([sys.executable, "-c", preamble + code], env=env, cwd=root, text=True).split()


@pytest.mark.cluster
def test_every_thread_works_on_the_users_default_device(tmp_path):
    code = """
def work():
    bj.fit(bj.BS(0.5, 1).sample((250, 50)), "bs", fixed={"beta": 1.0})
    bj.simulate(bj.BS(0.5, 1), 50, 8, run={"x": lambda x: x[:, 0]}, chunk_size=2)
    used()

with jax.default_device(jax.devices()[1]):
    work()
jax.config.update("jax_default_device", jax.devices()[2])
work()
"""
    assert on_devices(code, tmp_path) == ["1", "2"]


@pytest.mark.cluster
def test_only_large_jobs_move_to_an_accelerator_and_only_if_it_has_float64(tmp_path):
    code = """
devices.is_accelerator = programs.is_accelerator = lambda device: device.id == 0
devices._host = lambda: jax.devices()[1]
devices.LARGE_JOB = 2000
x = np.random.default_rng(0).weibull(2, (50, 50))
small = bj.fit(x[0], "lognormal"); used()
large = bj.fit(jax.numpy.asarray(x), "lognormal"); used()
bj.lr_test(x[0], {"sigma": 1.0}, model="lognormal", n_resamples=99); used()
with jax.default_device(jax.devices()[0]):
    bj.fit(x[0], "lognormal"); used()
print(abs(large.loglik[0] - small.loglik) < 1e-5)

devices._has_float64 = lambda device: False
devices._usable_devices.cache_clear()
devices.LARGE_JOB = 40
bj.fit(x[0], "lognormal"); used()
try:
    with jax.default_device(jax.devices()[0]):
        bj.fit(x[0], "lognormal")
except ValueError as error:
    print("needs float64" in str(error))
"""
    assert on_devices(code, tmp_path) == ["1", "0", "0,1", "0", "True", "1", "True"]


def test_the_check_for_float64_passes_the_cpu_and_fails_a_device_that_refuses(monkeypatch):
    has_float64 = devices._has_float64.__wrapped__
    assert has_float64(jax.devices("cpu")[0])
    monkeypatch.delattr(jax.lax, "bitcast_convert_type")
    assert not has_float64(jax.devices("cpu")[0])


@pytest.mark.cluster
def test_devices_of_one_kind_share_a_compilation_or_else_each_makes_its_own(tmp_path):
    code = """
compilations = []
compile_with = cache.compile_with
cache.compile_with = lambda *given: compilations.append(1) or compile_with(*given)
for device in jax.devices():
    if device.id == 3:
        internals._Unpickler = None
    with jax.default_device(device):
        print(bj.BS(0.5, 2.0).cdf(2.0), len(compilations)); used()
"""
    assert " ".join(on_devices(code, tmp_path)) == "0.5 1 0 0.5 1 1 0.5 1 2 0.5 2 3"


def test_a_new_plugin_does_not_find_the_old_ones_programs(monkeypatch):
    card = SimpleNamespace(platform="gpu", client=SimpleNamespace(platform_version="cuda 13000"))

    def key(version):
        installed = [SimpleNamespace(name=name, version=version) for name in ("numpy", "jax-cuda13-pjrt")]
        monkeypatch.setattr(importlib.metadata, "distributions", lambda: installed)
        return cache._plugins.__wrapped__(card)

    assert key("0.10.1") == key("0.10.1") != key("0.11.0")


@pytest.mark.cluster
def test_arrays_on_another_device_or_on_several_are_fitted(tmp_path):
    code = """
jax.config.update("jax_enable_x64", True)
x = np.random.default_rng(0).weibull(2, (42, 20))
scales = np.exp(np.log(x).mean(1))
def check(found, expected=scales):
    print(np.allclose(found, expected[: len(found)], rtol=1e-6), len(getattr(found, "devices", lambda: [0])()))
def scale(x):
    return bj.estimate(x, "lognormal").params["scale"]

elsewhere = jax.devices()[2]
check(bj.fit(jax.device_put(x, elsewhere), "lognormal").params["scale"])
check(bj.BS(1, 1).sample(3, jax.device_put(jax.random.key(1), elsewhere)), bj.BS(1, 1).sample(3, 1))
rows = PartitionSpec("rows")
auto, explicit = (jax.make_mesh((4,), ("rows",), axis_types=(kind,)) for kind in (AxisType.Auto, AxisType.Explicit))
shared_out = jax.device_put(x[:40], NamedSharding(auto, rows))
check(bj.fit(shared_out, "lognormal").params["scale"])
check(jax.jit(jax.vmap(scale))(shared_out))
check(jax.jit(scale)(jax.device_put(x, NamedSharding(explicit, PartitionSpec()))))
slopes = jax.shard_map(jax.grad(lambda x: scale(x).sum()), mesh=auto, in_specs=rows, out_specs=rows)
check(jax.jit(slopes)(shared_out), scales[:, None] / x / 20)
"""
    assert " ".join(on_devices(code, tmp_path)) == "True 1 " * 3 + "True 4 True 4 True 4"
