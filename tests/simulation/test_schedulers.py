import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.dispatch import run_cells

LAW = bj.BBS(0.5, 1, 0)


def assert_alike(columns, expected):
    pd.testing.assert_frame_equal(pd.DataFrame(columns)[list(expected)], pd.DataFrame(expected), rtol=1e-6, atol=1e-7)


@pytest.mark.cluster
def test_several_devices_share_a_study():
    code = """
import pickle, sys, numpy as np, bbsjax as bj
run = {"fit": lambda x: bj.fit(x, fixed={"beta": 1.0}), "device": lambda x: np.full(len(x), x.device.id)}
study = bj.simulate(bj.BBS(0.5, 1, 0), 50, 48, run=run, chunk_size=8, scheduler="devices")
sys.stdout.buffer.write(pickle.dumps(study.columns))
"""
    env = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    root = Path(bj.__file__).parents[1]
    columns = pickle.loads(subprocess.check_output([sys.executable, "-c", code], env=env, cwd=root))
    assert set(columns["device"]) == {0, 1, 2}
    assert_alike(columns, bj.simulate(LAW, 50, 48, run={"fit": partial(bj.fit, fixed={"beta": 1.0})}).columns)


@pytest.mark.parametrize(("n", "replications", "most"), [(2, 10**9, 10**6), (50_000, 10**6, 200)])
def test_a_huge_chunk_is_split(n, replications, most, monkeypatch):
    def compute(cell, start, stop, session):
        raise OverflowError(stop - start)

    monkeypatch.setattr(Cell, "compute", compute)
    with pytest.raises(OverflowError, match=f"^{most}$"):
        bj.simulate(LAW, n, replications, chunk_size=replications, keep=False)


def test_every_cells_first_chunk_goes_first():
    cells, seen = [Cell.checked(LAW, n, 6, 0, {"least": lambda x: x.min(1)}) for n in (5, 7)], []
    run_cells(cells, lambda cell, chunk: seen.append((cell.n, chunk.columns["replication"][0])), chunk_size=2)
    assert seen == [(5, 0), (7, 0), (5, 2), (5, 4), (7, 2), (7, 4)]


def test_ctrl_c_drops_the_pending_chunks_and_interrupts_the_running_ones(monkeypatch, ctrl_c):
    monkeypatch.setenv("BBSJAX_THREADS", "2")
    begun, interrupted, both = [], [], threading.Barrier(2)

    def stubborn(x):
        begun.append(x)
        try:
            if both.wait(60) == 0:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            for _ in range(3000):
                with suppress(Exception):
                    time.sleep(0.01)
        except BaseException:
            interrupted.append(x)
            raise

    with pytest.raises(KeyboardInterrupt):
        bj.simulate(LAW, 5, 100, run={"own": stubborn}, chunk_size=1)
    assert len(begun) == len(interrupted) == 2


def test_a_procedure_that_exits_does_not_leave_the_study_waiting():
    with pytest.raises(SystemExit):
        bj.simulate(LAW, 5, 3, run={"own": lambda x: sys.exit()})


@pytest.mark.slow
def test_a_procedure_that_blocks_does_not_hold_up_the_exit(ctrl_c):
    code = """
import os, signal, threading, bbsjax as bj
def blocked(x):
    os.kill(os.getpid(), signal.SIGINT)
    threading.Event().wait()
bj.simulate(bj.BBS(0.5, 1, 0), 5, 3, run={"own": blocked})
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(bj.__file__).parents[1], timeout=120, check=False)
    assert done.returncode == -signal.SIGINT
