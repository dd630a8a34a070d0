import gc
import os
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bbsjax as bj
from bbsjax.runtime import cache

# The workers already fill the cores, so sharing out each compilation would only add to its cost.
os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_cpu_parallel_codegen_split_count=1"
gc.set_threshold(50_000)  # tracing makes many objects that stay alive, which would be searched again and again
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(map(item.get_closest_marker, ("statistical", "notebook", "browser", "cluster"))):
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The workers share one, apart from the user's. Set BBSJAX_CACHE to keep it from one run to the next."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
        yield


@pytest.fixture
def x():
    return bj.datasets.load("adhesive")


@pytest.fixture
def public_data():
    """Loads a data set whose licence keeps it out of this project, or skips the test."""

    def load(name, as_table=False):
        path = Path(__file__).parents[2] / "shared" / "data" / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"{name}.csv is not at hand")
        return pd.read_csv(path) if as_table else np.loadtxt(path, skiprows=1, delimiter=",")

    return load


@pytest.fixture
def browser():
    found = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    if not (chromium := os.environ.get("CHROMIUM") or next(filter(None, found), None)):
        pytest.skip("there is no Chromium; set CHROMIUM to its path")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        with playwright.chromium.launch(executable_path=chromium, args=quiet) as browser:
            yield browser


@pytest.fixture
def compilations(monkeypatch):
    """The names of the programs that this process comes to need, whether they are compiled or come from the disk."""
    seen, compiled = [], cache.compiled
    monkeypatch.setattr(
        cache, "compiled", lambda identity, *more: seen.append(identity[0]) or compiled(identity, *more)
    )
    return seen
