import io
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import bbsjax as bj
from bbsjax.runtime import machine, threads
from bbsjax.runtime.threads import Task


@pytest.fixture
def cores(monkeypatch):
    """Sets the cores that the process may run on, and its quota."""
    monkeypatch.delenv("BBSJAX_THREADS", raising=False)

    def allow(affinity, quota=float("inf")):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(affinity)), raising=False)
        monkeypatch.setattr(machine, "cpu_quota", lambda *_: quota)

    return allow


@pytest.mark.parametrize(("affinity", "quota", "count"), [(1, 64, 1), (4, 64, 5), (64, 2.5, 4), (64, 0.5, 1)])
def test_threads_follow_the_affinity_and_the_quota(cores, affinity, quota, count):
    cores(affinity, quota)
    assert machine.thread_count() == count


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, float("inf")),
        ("0::/jobs/7", {"jobs/cpu.max": "200000 100000", "jobs/7/cpu.max": "800000 100000"}, 2),
        ("0::/jobs/7", {"jobs/8/cpu.max": "100000 100000", "jobs/7/cpu.max": "300000 100000"}, 3),
        ("4:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": "50000", "cpu/a/cpu.cfs_period_us": "100000"}, 0.5),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, float("inf")),
        ("nonsense", {}, float("inf")),
    ],
)
def test_the_quota_is_the_tightest_of_the_processs_own_control_groups(tmp_path, membership, files, quota):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert machine.cpu_quota(tmp_path, tmp_path / "membership") == quota


@pytest.mark.parametrize("count", [1, 3])
def test_bbsjax_threads_is_the_number_of_threads_that_work(cores, monkeypatch, count):
    cores(16)
    monkeypatch.setenv("BBSJAX_THREADS", str(count))
    seen, together = set(), threading.Barrier(count, timeout=30)
    threads.run([Task(lambda: (seen.add(threading.get_ident()), together.wait()), 1)] * (4 * count), "")
    assert len(seen) == count


@pytest.mark.parametrize("value", ["0", "-2", "many", "2.5", "99999"])
def test_a_wrong_bbsjax_threads_is_named(monkeypatch, x, value):
    monkeypatch.setenv("BBSJAX_THREADS", value)
    with pytest.raises(ValueError, match=f"BBSJAX_THREADS must be a whole number .* not '{value}'"):
        bj.fit(x)


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_progress_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(threads, "_QUIET_SECONDS", 0)
    threads.run([Task(lambda: None, 5)] * 2, "Fitting")
    assert ("Fitting" in stream.getvalue()) == terminal


def test_an_interruption_abandons_the_remaining_chunks(monkeypatch):
    monkeypatch.setenv("BBSJAX_THREADS", "2")
    started, ended = [], []

    def interrupt():
        raise KeyboardInterrupt

    def work():
        started.append(1)
        time.sleep(0.02)
        ended.append(1)

    with pytest.raises(KeyboardInterrupt):
        threads.run([Task(interrupt, 1)] + [Task(work, 1)] * 400, "Fitting")
    so_far = len(started)
    assert len(ended) == so_far < 400
    threads.run([Task(lambda: None, 1)] * 2, "")  # these would queue behind any that were left
    assert len(started) == so_far


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_worker_works_if_jax_had_not_started_and_otherwise_says_why_not():
    code = """
import multiprocessing, bbsjax as bj

def median(_):
    try:
        return float(bj.BS(0.5, 2.0).ppf(0.5))
    except RuntimeError as error:
        return str(error)

for _ in range(2):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(median, [0]).get(60))
    median(0)
"""
    root = Path(bj.__file__).parents[1]
    before, after = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).splitlines()
    assert before == "2.0"
    assert "forked after JAX had started" in after
    assert '"spawn"' in after
