"""bbsjax beside what a user would write instead, and how it scales: python -m bench.speed"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import bbsjax as bj
from bbsjax.runtime.session import Session, within
from bench import rivals
from bench.measure import draw, in_new_process, machine, peak_megabytes, seconds, show
from tests.reference.exhaustive import Likelihood

N, GAMMAS, ROUNDS, CHECKED = 50, (-1, 0, 1), 5, 512


class Contender(NamedTuple):
    fit: Callable[[np.ndarray], Any]
    model: str
    count: int  # samples in one timed call


BASELINE, OURS, OURS_GBS2 = "vmapped jaxopt.BFGS", "bj.fit", 'bj.fit, "gbs2"'
CONTENDERS = {
    OURS: Contender(bj.fit, "bbs", 200_000),
    BASELINE: Contender(rivals.jaxopt_bfgs, "bbs", 1024),
    "scipy.optimize loop": Contender(rivals.scipy_loop, "bbs", 64),
    'bj.fit, solver="bfgs"': Contender(partial(bj.fit, solver="bfgs"), "bbs", 1024),
    OURS_GBS2: Contender(partial(bj.fit, model="gbs2"), "gbs2", 200_000),
    'bj.fit, "bs"': Contender(partial(bj.fit, model="bs"), "bs", 200_000),
    "scipy.stats.fatiguelife.fit": Contender(rivals.scipy_fatiguelife, "bs", 64),
}

_LONG_JOB = Session(repeats=10**6)  # so that every program is optimised from its first call


def _objective(found: Any, reference: Likelihood) -> np.ndarray:
    """At the first estimates, by the reference's own likelihood. A limit has only its reported supremum."""
    if isinstance(found, np.ndarray):
        return reference.at(*found[:CHECKED].T)
    at_estimates = reference.at(*(values[:CHECKED] for values in found.params.values()))
    return np.where(found.status[:CHECKED] == "limit", found.objective[:CHECKED], at_estimates)


def throughput() -> None:
    for gamma in GAMMAS:
        x = draw(200_000, N, gamma)
        references = {model: Likelihood(x[:CHECKED], model) for model in ("bbs", "bs", "gbs2")}
        maxima = {model: reference.maximum() for model, reference in references.items()}
        reached = {
            name: np.mean(_objective(fit(x[: max(count, CHECKED)]), references[model]) > maxima[model] - 1e-6)
            for name, (fit, model, count) in CONTENDERS.items()
        }
        # Taking turns spreads the machine's own changes of pace evenly over the contenders.
        rounds = [[c.count / seconds(c.fit, x[: c.count]) for c in CONTENDERS.values()] for _ in range(ROUNDS)]
        rates = dict(zip(CONTENDERS, np.median(rounds, axis=0), strict=True))
        rows = [[name, f"{r:,.0f}", f"{r / rates[BASELINE]:.2f}", f"{reached[name]:.1%}"] for name, r in rates.items()]
        show(f"BBS(0.5, 1, {gamma}), n = {N}", ["", "fits/s", "x baseline", "at the maximum"], rows)
        print(f"\nA GBS2 fit takes {rates[OURS] / rates[OURS_GBS2]:.2f} times as long as a BBS fit.")


def _first_calls(fit: Callable[[np.ndarray], Any], count: int) -> tuple[float, float]:
    """Compile time, and the process's peak memory less the input."""
    x = draw(count, N, 0)
    return max(seconds(fit, x) - seconds(fit, x), 0), peak_megabytes() - x.nbytes / 1e6


def start_up() -> None:
    rows = []
    for name, (fit, _, count) in [*CONTENDERS.items(), (OURS, Contender(bj.fit, "bbs", 1_000_000))]:
        compiling, memory = in_new_process(_first_calls, fit, count)
        rows.append([name, f"{count:,}", f"{compiling:.1f}", f"{memory:,.0f}"])
    show("In a new process", ["", "samples", "compile, s", "peak MB beyond the input"], rows)


def _compile_seconds(n: int) -> float:
    x = draw(1, n, 0)[0]
    return seconds(bj.fit, x) - seconds(bj.fit, x)


def scaling() -> None:
    sizes = [10**power for power in range(2, 7)]
    compiling = np.median([[in_new_process(_compile_seconds, n) for n in sizes] for _ in range(3)], axis=0)
    samples = [draw(ROUNDS, n, 0) for n in sizes]
    with within(_LONG_JOB):
        times = np.median([[seconds(bj.fit, x[i % ROUNDS]) for i in range(ROUNDS + 1)][1:] for x in samples], axis=1)
    growth = ["", *(f"{ratio:.1f}" for ratio in times[1:] / times[:-1])]
    rows = [
        [f"{n:,}", f"{1e3 * t:,.1f}", g, f"{c:.1f}"] for n, t, g, c in zip(sizes, times, growth, compiling, strict=True)
    ]
    show("One sample", ["n", "ms", "x the row above", "compile, s"], rows)


def inference() -> None:
    """Means over 40 samples, since a few of them need the full search for some of their resamples."""
    x, rounds = draw(40 * 999, N, 0).reshape(40, 999, N), []
    jobs: dict[str, Callable[[np.ndarray], Any]] = {
        "bj.fit, 999 samples": bj.fit,
        "bj.lr_test, gamma = 0": lambda x: bj.lr_test(x[0], {"gamma": 0.0}),
        "bj.score_test, gamma = 0": lambda x: bj.score_test(x[0], {"gamma": 0.0}),
        "bj.goodness_of_fit": lambda x: bj.goodness_of_fit(x[0]),
        "bj.nonnested_test": lambda x: bj.nonnested_test(x[0]),
        "confint()": lambda x: bj.fit(x[0]).confint(),
        "quantile_interval(0.1)": lambda x: bj.fit(x[0]).quantile_interval(0.1),
    }
    for _ in range(2):  # the first round compiles
        with within(_LONG_JOB):
            rounds = [[seconds(job, batch) for job in jobs.values()] for batch in x]
    means, slowest = np.mean(rounds, axis=0), np.max(rounds, axis=0)
    rows = [
        [name, f"{1e3 * mean:.0f}", f"{1e3 * most:.0f}", f"{mean / means[0]:.1f}"]
        for name, mean, most in zip(jobs, means, slowest, strict=True)
    ]
    show(f"One sample from BBS(0.5, 1, 0), n = {N}, 999 resamples", ["", "mean, ms", "slowest, ms", "x bj.fit"], rows)


def own_program() -> None:
    x = draw(32_768, N, -1.0)
    jitted = jax.jit(bj.estimate)

    def estimate(x: np.ndarray) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(jitted(x))

    fits = {"bj.fit": bj.fit, "jax.jit(bj.estimate)": estimate}
    first = [seconds(fit, x) for fit in fits.values()]
    later = np.median([[seconds(fit, x) for fit in fits.values()] for _ in range(3 * ROUNDS)], axis=0)
    gap = max(np.abs(values - bj.fit(x).params[name]).max() for name, values in estimate(x).params.items())
    rows = [
        [name, f"{1e6 * t / len(x):.1f}", f"{t / later[0]:.1f}", f"{f:.0f}"]
        for name, t, f in zip(fits, later, first, strict=True)
    ]
    show(f"{len(x):,} samples of {N}", ["", "microseconds a fit", "x bj.fit", "first call, s"], rows)
    print(f"\nThe estimates differ by at most {gap:.0e}.")


def command() -> None:
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            arguments, env = [sys.executable, "-m", "bbsjax", "fit", "adhesive"], os.environ | {"BBSJAX_CACHE": cache}
            rounds.append(
                [seconds(subprocess.run, arguments, env=env, check=True, capture_output=True) for _ in range(2)]
            )
    cold, cached = np.median(rounds, axis=0)
    show("bbsjax fit adhesive", ["", "s"], [["cold", f"{cold:.1f}"], ["cached", f"{cached:.1f}"]])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (throughput, start_up, scaling, inference, own_program, command)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    print(machine())
    for part in [parts[only]] if only else parts.values():
        part()
