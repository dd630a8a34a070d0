"""Intervals for functions, and influence: python -m bench.functions [PART ...]"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

import bbsjax as bj
from bench.measure import in_new_process, machine, peak_megabytes, seconds, show

MISSION = 0.6
SLOPE = -1.0  # of the log life in the load, which runs from 0 to 1
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "S(t)": lambda law: law.sf(MISSION),
    "mean": lambda law: law.mean(),
    "acceleration factor": lambda d: d.at({"load": 0.0}).ppf(0.5) / d.at({"load": 1.0}).ppf(0.5),
}


def _coverage(law: bj.Model, name: str, n: int, share: float, samples: int, resamples: int) -> str:
    """In %, with a stop time by which this share of the units is still running. A missing interval does not cover."""
    is_regression = name == "acceleration factor"
    load = np.linspace(0, 1, n) * is_regression
    factors = np.exp(SLOPE * load)
    x = law.sample((samples, n), seed=27) * factors
    stop = optimize.brentq(lambda age: law.sf(age / factors).mean() - share, 0.01, 100) if share else np.inf
    options = {"covariates": {"load": load}} if is_regression else {}
    result = bj.fit(np.minimum(x, stop), type(law), censored=x > stop, **options)
    low, high = result.interval(FUNCTIONS[name], n_resamples=resamples, seed=28)
    truth = np.exp(-SLOPE) if is_regression else FUNCTIONS[name](law)
    return f"{100 * np.mean((low <= truth) & (truth <= high)):.1f}"


def _coverages(laws: list[bj.Model], n: int, samples: int, resamples: int) -> None:
    rows = []
    for law in laws:
        for share in (0.0, 0.3):
            rows.append([repr(law), f"{share:.0%}"])
            for name in FUNCTIONS:
                rows[-1].append(_coverage(law, name, n, share, samples, resamples))
                print(*rows[-1], flush=True)
    title = f"Coverage of 95% intervals, in %: {samples:,} samples of {n}, {resamples} resamples"
    show(title, ["law", "censored", *FUNCTIONS], rows)


def coverage() -> None:
    _coverages([bj.BS(0.5, 1.0), bj.Weibull(2.0, 1.0)], n=20, samples=2000, resamples=199)


def bbs_coverage() -> None:
    _coverages([bj.BBS(0.5, 1.0, -1.0)], n=30, samples=200, resamples=39)


def cost(rounds: int = 7) -> None:
    """Each takes its turn, and the first rounds compile."""
    rows = []
    for law, n in ((bj.BS(0.5, 1.0), 20), (bj.Weibull(2.0, 1.0), 20), (bj.BBS(0.5, 1.0, -1.0), 30)):
        result = bj.fit(law.sample(n, seed=1), type(law))
        times = []
        for _ in range(rounds + 4):
            of_parameter = seconds(result.confint) / len(result.params)
            times.append([of_parameter, *(seconds(result.interval, FUNCTIONS[name]) for name in ("S(t)", "mean"))])
        parameter, *functions = np.median(times[-rounds:], axis=0)
        rows.append([f"{law!r}, n = {n}", f"{parameter:.2f}", *(f"{each / parameter:.1f}" for each in functions)])
    show("A default interval", ["law", "a parameter's, seconds", "S(t), times that", "the mean, times that"], rows)


def _influence(model: str, n: int, terms: int) -> tuple[float, float]:
    rng = np.random.default_rng(0)
    columns = {f"x{term}": rng.random(n) for term in range(terms - 1)}
    lives = rng.weibull(2, n) * np.exp(sum(columns.values()) / terms)
    result = bj.fit(np.minimum(lives, 2), model, censored=lives > 2, covariates=columns or None)
    start = time.perf_counter()
    result.influence()
    return time.perf_counter() - start, peak_megabytes()


def influence(n: int = 10_000) -> None:
    rows = []
    for model, terms in (("bbs", 1), ("weibull", 5), ("weibull", 30)):
        taken, peak = in_new_process(_influence, model, n, terms)
        rows.append([model, terms, f"{taken:.0f}", f"{peak:.0f}"])
    show(f"Influence of {n:,} rows, some censored, with no cache", ["model", "terms", "seconds", "peak MB"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (coverage, bbs_coverage, cost, influence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; all by default")
    print(machine())
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
