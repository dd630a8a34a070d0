"""The accelerator's layout, run on the CPU."""

import os
import re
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
from bbsjax.batching.resampling import draw_batch
from bbsjax.data.parsing import as_batch
from bbsjax.inference.fitting.maximum_likelihood import fit_each
from bbsjax.inference.fitting.options import problem_for
from bbsjax.inference.hypothesis_tests.all_tests import STATISTICS
from bbsjax.inference.hypothesis_tests.cdf_distances import cdf_distance
from bbsjax.inference.hypothesis_tests.comparison import loglik_difference
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.inference.intervals.log_quantiles import Quantiles, log_quantiles
from bbsjax.runtime import machine
from bbsjax.runtime.session import Session, within

LAW = bj.BBS(0.5, 1, -1)
X = LAW.sample((3, 50), seed=0)
B = {"n_resamples": 39}
TENTH = Quantiles(np.array([0.1]), np.empty((1, 0)))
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
    monkeypatch.delattr(executor, "_on_host")
    with within(Session(on_device=True)):
        found = CALLS[name]()
    assert not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(found))
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-7), found, expected)


@pytest.mark.slow
def test_a_study_on_the_devices_agrees_with_the_hosts(monkeypatch):
    run = {"fit": bj.fit, "bartlett": partial(bj.lr_test, null={"gamma": 0.0}, method="bartlett", **B)}
    expected = pd.DataFrame(bj.simulate(LAW, 50, 3, run=run).columns)
    monkeypatch.delattr(executor, "_on_host")
    found = pd.DataFrame(bj.simulate(LAW, 50, 3, run=run, scheduler="devices").columns)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("censored", [False, True])
def test_from_the_draws_to_the_statistics_it_lowers_for_cuda_and_never_visits_the_host(censored):
    """A value that the host looked at could not be traced."""
    bbs, gbs2, count = problem_for({}), problem_for({"model": "gbs2"}), 256
    like = as_batch(X[0], censored=X[0] > 2) if censored else 50

    def statistics(laws, keys, numbers):
        batch = draw_batch(like, np.zeros(count, int), keys, numbers, laws)
        both = NestedFits(batch, bbs, {"gamma": np.float64(0)})
        if censored:
            return both.lr()
        rivals = [both.full, *fit_each(batch, [gbs2])]
        tests = [kind.of(both) for kind in STATISTICS.values()]
        return tests, loglik_difference(*rivals), cdf_distance(both.full, "ad"), log_quantiles(both.full, TENTH)

    laws, numbers = jax.tree.map(partial(np.full, count), LAW), np.arange(count, dtype=np.uint32)
    with jax.enable_x64(True), within(Session(on_device=True)):
        exported = jax.export.export(jax.jit(statistics), platforms=["cuda"])(laws, np.array([numbers] * 2), numbers)
    program = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.sort" in program
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)|custom_call @\w*(callback|lapack|python)", program)


@pytest.mark.parametrize(("platform", "expected"), [("cpu", False), ("gpu", True), ("tpu", True)])
def test_the_platform_picks_the_layout(monkeypatch, platform, expected):
    monkeypatch.setattr(machine, "default_device", lambda: SimpleNamespace(platform=platform))
    assert machine.on_device() == expected


@pytest.mark.slow
def test_every_thread_works_on_the_users_default_device():
    code = """
import jax, bbsjax as bj
from bbsjax.runtime.programs import program

call, seen = program.__call__, set()
def watched(self, *args, **static):
    found = call(self, *args, **static)
    seen.update(v.device.id for v in jax.tree.leaves(found) if not isinstance(v, jax.core.Tracer))
    return found
program.__call__ = watched

def work():
    seen.clear()
    bj.fit(bj.BS(0.5, 1).sample((250, 50)), "bs", fixed={"beta": 1.0})
    bj.simulate(bj.BS(0.5, 1), 50, 8, run={"x": lambda x: x[:, 0]}, chunk_size=2)
    print(*seen)

with jax.default_device(jax.devices()[1]):
    work()
jax.config.update("jax_default_device", jax.devices()[2])
work()
"""
    env = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    root = Path(bj.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], env=env, cwd=root, text=True).split() == ["1", "2"]
