"""What counts, censoring and other penalties cost beside the default fit: python -m bench.variants [NAME ...]

These are the costs in a long job, which has optimised every program, even that for the few rows that are declined.
"""

import argparse
import time
from typing import Any

import numpy as np

import bbsjax as bj
from bbsjax.runtime.session import Session, within
from bench.measure import draw, machine, show

GAMMAS = (-1.0, 0.0, 1.0)


def variants(count: int, n: int, gamma: float) -> dict[str, dict[str, Any]]:
    """The arguments of each fit, for samples from BBS(0.5, 1, gamma)."""
    x, rng, law = draw(count, n, gamma), np.random.default_rng(1), bj.BBS(0.5, 1, gamma)
    counts = {"x": x, "weights": rng.integers(1, 6, x.shape)}
    # A censoring time whose survival function is the life's to the power 3/7 censors 30% on average.
    limits = law.isf(rng.random(x.shape) ** (7 / 3)), law.isf(0.3)
    at_random, at_one_time = ({"x": np.minimum(x, limit), "censored": x > limit} for limit in limits)
    null = {"fixed": {"gamma": 0.0}}
    return {
        "default": {"x": x},
        "counts": counts,
        "strength 0.5": {"x": x, "strength": 0.5},
        "strength 2": {"x": x, "strength": 2.0},
        "Jeffreys": {"x": x, "penalty": "jeffreys"},
        "censored at random": at_random,
        "censored at one time": at_one_time,
        "gamma = 0": {"x": x} | null,
        "gamma = 0, counts": counts | null,
        "gamma = 0, strength 0.5": {"x": x, "strength": 0.5} | null,
        "gamma = 0, Jeffreys": {"x": x, "penalty": "jeffreys"} | null,
        "gamma = 0, censored at random": at_random | null,
        "BS, counts": counts | {"model": "bs"},
        "BS, censored at random": at_random | {"model": "bs"},
        "GBS2": {"x": x, "model": "gbs2"},
        "GBS2, counts": counts | {"model": "gbs2"},
        "GBS2, censored at random": at_random | {"model": "gbs2"},
    }


def cpu_seconds(arguments: dict[str, Any]) -> float:
    start = time.process_time()
    with within(Session(repeats=np.inf)):
        bj.fit(**arguments)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the variants to time; all by default")
    parser.add_argument("--samples", type=int, default=20_000)
    parser.add_argument("--n", type=int, default=50)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    costs: dict[str, list[float]] = {}
    for gamma in GAMMAS:
        fits = variants(options.samples, options.n, gamma)
        fits = {name: fits[name] for name in ["default", *(options.names or fits)]}
        # The fits take turns. The first round compiles, so it is never the least.
        rounds = [[cpu_seconds(fit) for fit in fits.values()] for _ in range(options.rounds + (not costs))]
        for name, least in zip(fits, np.min(rounds, axis=0), strict=True):
            costs.setdefault(name, []).append(1e6 * least / options.samples)
    rows = [
        [name, *("; ".join(f"{v:.1f}" for v in values) for values in (cost, np.divide(cost, costs["default"])))]
        for name, cost in costs.items()
    ]
    title = f"{machine()}\nn = {options.n}; each cell gives gamma = -1, 0 and 1; 30% are censored"
    show(title, ["fit", "CPU microseconds a fit", "times the default"], rows)


if __name__ == "__main__":
    main()
