import os
import pickle
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.simulation import schedulers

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


@pytest.mark.cluster
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_survives_the_death_of_a_worker(tmp_path):
    from distributed import LocalCluster

    fatal, grave = float(LAW.sample((48, 50))[24, 0]), str(tmp_path / "killed")

    def worker(x):
        if np.isclose(x[0, 0], fatal) and not os.path.exists(grave):  # midway, and once
            Path(grave).write_text(str(os.getpid()))
            os.kill(os.getpid(), 9)
        time.sleep(0.05)
        return np.full(len(x), os.getpid())

    run = {"fit": partial(bj.fit, fixed={"beta": 1.0}), "own": lambda x, seed: jax.vmap(jax.random.uniform)(seed)}
    study = partial(bj.simulate, LAW, 50, 48, chunk_size=2)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        columns = study(run=run | {"pid": worker}, scheduler=cluster.scheduler_address, out=tmp_path / "out").columns
        with cluster.get_client() as client:
            assert_alike(columns, study(run=run, scheduler=client).columns)
            with pytest.raises(ValueError, match="has shape"):
                study(run={"bad": np.mean}, scheduler=client)
    assert int(Path(grave).read_text()) != columns["pid"][24]
    assert len(set(columns["pid"]) - {os.getpid()}) >= 2
    assert_alike(columns, study(run=run).columns)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_scheduler_that_is_not_there_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(schedulers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match="cannot reach a Dask scheduler"):
            bj.simulate(LAW, 50, 4, scheduler=f"tcp://127.0.0.1:{unheard.getsockname()[1]}")
