import gc
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bbsjax as bj
from bbsjax.runtime import cache, programs

LAW = bj.BS(0.5, 2.0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BBSJAX_CACHE", str(tmp_path / "programs"))
    return tmp_path / "programs"


@pytest.fixture
def anew(monkeypatch):
    """Calls a function as a new process would, and gives its value and how many programs were compiled for it."""
    monkeypatch.setattr(programs, "_kept", None)
    compile_, count = jax.stages.Lowered.compile, []
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *args: count.append(1) or compile_(*args))

    def call(function=lambda: LAW.ppf(0.5)):
        slots = {}
        monkeypatch.setattr(programs, "_kept", lambda key: slots.setdefault(key, programs._Slot()))
        count.clear()
        return function(), len(count)

    return call


def test_a_second_process_neither_compiles_nor_traces(folder, anew, monkeypatch, capfd):
    monkeypatch.setattr(cache, "_source", lambda: b"this version")
    assert anew() == (2.0, 1)
    with monkeypatch.context() as patch:
        patch.setattr(jax.stages.Lowered, "as_text", lambda *_: pytest.fail("traced"))
        assert anew() == (2.0, 0)
    assert capfd.readouterr() == ("", "")
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (folder, *folder.iterdir())} == {0}


def test_after_an_upgrade_a_changed_program_is_not_taken_for_the_old_one(folder, anew, monkeypatch):
    assert anew() == (2.0, 1)
    monkeypatch.setattr(cache, "_source", lambda: b"the next version")
    monkeypatch.setattr(bj.BS, "quantile", lambda self, p: 7 * p)
    jax.clear_caches()
    try:
        assert anew() == (3.5, 1)
    finally:
        jax.clear_caches()


@pytest.mark.parametrize("size", [1, 5000])
def test_a_users_model_is_found_by_what_it_computes_and_never_by_its_name(folder, anew, size):
    def density(entry):
        table = np.where(np.arange(size) == size // 2, entry, 0.0)

        class Mine(bj.Model):
            rate: float = bj.parameter(above=0)

            def log_density(self, x):
                rate = self.rate * jnp.sum(table)
                return jnp.log(rate) - rate * x

        return lambda: Mine(1.0).logpdf(1.0)

    assert anew(density(1.0)) == (-1, 1)
    assert anew(density(2.0)) == (pytest.approx(np.log(2) - 2), 1)
    assert anew(density(1.0)) == (-1, 0)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-9], lambda b: b[:-40] + bytes([b[-40] ^ 1]) + b[-39:], lambda b: bytes(8) + b[8:]],
)
def test_a_damaged_cache_costs_only_time_and_is_mended(folder, anew, damage, capfd):
    anew()
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert anew() == (2.0, 1)
    assert anew() == (2.0, 0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("fault", ["off", "a file", "full", "open to others", "JAX has its own"])
def test_without_a_safe_folder_nothing_is_kept_and_nothing_is_said(folder, anew, monkeypatch, capfd, fault):
    monkeypatch.chdir(folder.parent)
    if fault == "off":
        monkeypatch.setenv("BBSJAX_CACHE", "OFF")
    elif fault == "a file":
        folder.touch()
    elif fault == "full":
        monkeypatch.setattr("pathlib.Path.replace", lambda *_: os.write(-1, b""))
    elif fault == "open to others":
        folder.mkdir()
        folder.chmod(0o777)
    else:
        values = jax.config.values | {"jax_compilation_cache_dir": "theirs"}
        monkeypatch.setattr(type(jax.config), "values", values)
    assert [anew(), anew()] == [(2.0, 1)] * 2
    assert not list(folder.parent.rglob("*.program*"))
    assert capfd.readouterr() == ("", "")


def test_the_default_folder_is_under_xdg_cache_home(tmp_path, anew, monkeypatch):
    monkeypatch.delenv("BBSJAX_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    anew()
    assert list(tmp_path.glob("bbsjax/*.program"))


def test_the_cache_keeps_its_size_by_dropping_its_own_least_used_files(folder, anew, monkeypatch):
    folder.mkdir(mode=0o700)
    stale, recent, foreign = folder / f"{'a' * 64}.program", folder / f"{'b' * 64}.program", folder / "thesis.tex"
    for age, path in enumerate((foreign, stale, recent)):
        path.write_bytes(bytes(1_000_000))
        os.utime(path, (age, age))
    (folder / f"{'c' * 64}.program").symlink_to("gone")  # as if another process took it away after it was listed
    monkeypatch.setattr(cache, "_MAX_BYTES", 1_900_000)
    anew()
    assert [path.exists() for path in (stale, recent, foreign)] == [False, True, True]
    assert anew() == (2.0, 0)


def test_a_long_process_goes_on_keeping_the_caches_size(folder, anew, monkeypatch):
    raised = programs.program(lambda x, *, power: x**power)
    anew(partial(raised, 2.0, power=2))
    limit = 4 * sum(path.stat().st_size for path in folder.iterdir())
    monkeypatch.setattr(cache, "_MAX_BYTES", limit)
    for power in range(3, 15):
        anew(partial(raised, 2.0, power=power))
    assert limit / 2 < sum(path.stat().st_size for path in folder.iterdir()) <= 1.01 * limit


def test_threads_that_need_one_program_compile_it_once(folder, anew):
    with ThreadPoolExecutor(4) as pool:
        assert anew(lambda: list(pool.map(LAW.ppf, [0.5] * 4))) == ([2.0] * 4, 1)


def test_work_changes_none_of_the_users_settings(folder, anew, x):
    before, environment = dict(jax.config.values), dict(os.environ)
    anew()
    bj.fit(x)
    assert (dict(jax.config.values), dict(os.environ)) == (before, environment)
    assert jnp.ones(1).dtype == np.float32


def test_small_jobs_are_compiled_quickly_until_they_add_up():
    assert programs.repays_optimising(object(), 1e6)
    kind = object()
    assert [programs.repays_optimising(kind, 4e5) for _ in range(14)] == [False] * 12 + [True] * 2


@pytest.mark.parametrize("model", ["bbs", "gbs2", "weibull"])
def test_every_built_in_fit_can_be_found_without_tracing(model, x, monkeypatch):
    described = []

    def describe(identity, *_):
        described.append(cache._described(identity))
        raise KeyboardInterrupt

    monkeypatch.setattr(programs, "_kept", lambda _: programs._Slot())
    monkeypatch.setattr(cache, "compiled", describe)
    with pytest.raises(KeyboardInterrupt):
        bj.fit(x, model)
    assert "0x" not in repr(described[0])


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was_found_though_tracing_fails(collecting):
    @programs.program
    def failing(_):
        raise LookupError(gc.isenabled())

    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(LookupError, match="False"):
            failing(np.ones(1))
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


@pytest.mark.slow
def test_a_program_that_calls_lapack_runs_in_a_second_process(tmp_path):
    code = "import bbsjax as bj; print(bj.fit([1.0, 2.0, 4.0], 'bs', solver='bfgs').params['beta'].round(4))"
    env, root = os.environ | {"BBSJAX_CACHE": str(tmp_path / "cache")}, Path(bj.__file__).parents[1]
    for _ in range(2):
        assert subprocess.check_output([sys.executable, "-c", code], env=env, cwd=root, text=True).strip() == "2.0"


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="only Linux counts mappings")
def test_many_programs_do_not_use_up_the_mappings(tmp_path):
    """In a process of its own, whose limit is set a little above what 40 programs take."""
    script = """
import sys, numpy as np, jax.numpy as jnp
from pathlib import Path
from bbsjax.runtime import machine
from bbsjax.runtime.programs import program

total, counts = program(lambda x: jnp.sort(x).cumsum()[-1]), []
for size in range(1, 161):
    assert total(np.ones(size)) == size
    counts.append(len(Path("/proc/self/maps").read_text().splitlines()))
    if size == 40:
        machine._MOST_MAPPINGS = Path(sys.argv[1])
        machine._MOST_MAPPINGS.write_text(str(int(counts[-1] / 0.7)))
assert max(counts) - counts[39] < counts[39] - counts[19], counts
"""
    subprocess.run([sys.executable, "-c", script, str(tmp_path / "limit")], check=True)
