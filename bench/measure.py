"""Clocks, memory and test data for the benchmarks."""

import multiprocessing
import os
import platform
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tabulate import tabulate

import bbsjax as bj

warnings.simplefilter("ignore", bj.FitWarning)


def draw(count: int, n: int, gamma: float) -> np.ndarray:
    """Samples from BBS(0.5, 1, gamma), in blocks so that drawing leaves no mark on the peak memory."""
    from scipy.special import ndtr, ndtri

    rng, x = np.random.default_rng(0), np.empty((count, n))
    for block in np.array_split(x, -(-count // 2000)):
        t = (-ndtri(rng.random(block.shape) * ndtr(-gamma)) - gamma) * rng.choice([-1, 1], block.shape)
        block[:] = np.exp(2 * np.arcsinh(t / 4))
    return x


def seconds(function: Callable[..., Any], *args: Any, **options: Any) -> float:
    start = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - start


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent process's peak too
        return float(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _without_cache() -> None:
    os.environ["BBSJAX_CACHE"] = "off"


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """For compile time and peak memory, which earlier work or a cache would distort."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _without_cache) as pool:
        return pool.submit(function, *args).result()


def machine() -> str:
    versions = f"Python {platform.python_version()}, JAX {jax.__version__}, bbsjax {bj.__version__}"
    return f"{versions}; {os.cpu_count()} cores, {platform.machine()}, on {jax.devices()[0].device_kind}"


def show(title: str, headers: list[str], rows: list[list[Any]]) -> None:
    align = ["left"] + ["right"] * (len(headers) - 1)
    print(f"\n{title}\n\n{tabulate(rows, headers, 'pipe', disable_numparse=True, colalign=align)}", flush=True)
