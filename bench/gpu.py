"""A GPU's answers and speed beside the CPU's: python -m bench.gpu

With no GPU it prints what the programs would ask of an H100, as bench/h100.py says. It fails if an answer differs from
the CPU's, or a count has grown. It needs only the package and its own dependencies.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import bbsjax as bj
from bbsjax.runtime.devices import is_accelerator, usable_devices
from bbsjax.runtime.session import Session, within
from bench import h100
from bench.measure import draw, machine, show
from bench.rivals import jaxopt_bfgs
from tests.reference.users_models import MyWeibull

N = 50
AGREEMENT = 1e-6  # in an objective, or a p-value


class Job(NamedTuple):
    fits: int
    run: Callable[[], np.ndarray]  # gives the numbers that must agree


def jobs(samples: int) -> dict[str, Job]:
    rng = np.random.default_rng(0)
    x = draw(samples, N, -1.0)
    terms = rng.uniform(-1, 1, (4, N))
    lives = rng.weibull(2, (samples // 8, N)) * np.exp(terms.sum(0) / 2)
    covariates = {f"z{index}": column for index, column in enumerate(terms)}
    replications = max(1, samples // 1000)
    test = {"lr": partial(bj.lr_test, null={"gamma": 0.0})}
    jitted = jax.jit(bj.estimate)

    def in_own_program() -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(jitted(x).objective)

    return {
        "The default fit": Job(samples, lambda: bj.fit(x).objective),
        "The same by jit(estimate)": Job(samples, in_own_program),
        "A bootstrap study": Job(
            2000 * replications, lambda: bj.simulate(bj.BBS(0.5, 1, 0), N, replications, run=test).columns["lr.pvalue"]
        ),
        "A user's regression": Job(len(lives), lambda: bj.fit(lives, MyWeibull, covariates=covariates).objective),
    }


class Timing(NamedTuple):
    first: float  # seconds, with compilation
    later: float  # the fastest of three more
    found: np.ndarray


def timed(run: Callable[[], np.ndarray]) -> Timing:
    seconds = []
    for _ in range(4):
        begun = time.perf_counter()
        found = run()
        seconds.append(time.perf_counter() - begun)
    return Timing(seconds[0], min(seconds[1:]), found)


@contextmanager
def _wide_on(device: Any) -> Iterator[None]:
    with jax.default_device(device), within(Session(on_device=True)):
        yield


def compare(device: Any, samples: int) -> bool:
    """Print the rates in the wide layout on this device and on the CPU, and say whether their answers agree."""
    host = jax.local_devices(backend="cpu")[0]
    rows = []
    agree = True
    for name, job in jobs(samples).items():
        with jax.default_device(host):
            on_host = timed(job.run)
        with _wide_on(device):
            on_device = timed(job.run)
        gap = np.abs(on_device.found - on_host.found).max()
        agree &= bool(gap < AGREEMENT)
        rates = (f"{job.fits / timing.later:,.0f}" for timing in (on_device, on_host))
        rows.append([name, *rates, f"{on_host.later / on_device.later:.2f}", f"{on_device.first:.0f}", f"{gap:.0e}"])

    # The baseline waits for its slowest sample, so each platform gets a batch that suits it.
    rates_of_baseline = []
    for place, count in ((device, 32_768 if is_accelerator(device) else 1024), (host, 1024)):
        x = draw(min(count, samples), N, -1.0)
        with jax.default_device(place):
            rates_of_baseline.append(len(x) / timed(partial(jaxopt_bfgs, x)).later)
    wide, narrow = rates_of_baseline
    rows.append(["The jaxopt baseline", f"{wide:,.0f}", f"{narrow:,.0f}", f"{wide / narrow:.2f}", "", ""])
    headers = ["", device.device_kind, "CPU", "ratio", "first call, s", "largest difference"]
    show(f"Fits a second at n = {N}, from the host's memory and back", headers, rows)
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2**19, help="in the batch of default fits")
    parser.add_argument("--rehearse", action="store_true", help="with no GPU, run its layout on the CPU")
    arguments = parser.parse_args()
    print(machine())
    device = usable_devices()[0]
    passed = compare(device, arguments.samples) if is_accelerator(device) or arguments.rehearse else h100.report()
    return int(not passed)


if __name__ == "__main__":
    raise SystemExit(main())
