"""How often the tests reject a true null, and the intervals cover the truth: python -m bench.calibration"""

import argparse
import itertools
import sys
from collections.abc import Callable

import numpy as np

import bbsjax as bj
from bench.measure import machine, show

CASES = list(itertools.product((30, 100), (-1.0, 0.0, 1.0)))  # n and gamma

Rates = dict[str, float]


def sizes(law: bj.BBS, x: np.ndarray, n_resamples: int) -> Rates:
    """A sample with no p-value counts as a rejection."""
    results = bj.all_tests(x, {"gamma": law.gamma}, alternative="less", n_resamples=n_resamples)
    results["goodness_of_fit"] = bj.goodness_of_fit(x, n_resamples=n_resamples)
    return {name: np.mean(~(result.pvalue > 0.05)) for name, result in results.items()}


def coverages(law: bj.BBS, x: np.ndarray, n_resamples: int) -> Rates:
    """A sample with no interval counts as a miss."""
    fit, rates = bj.fit(x), {}
    for method in ("bootstrap", "profile", "wald"):
        for name, (low, high) in fit.confint(method=method, n_resamples=n_resamples).items():
            rates[f"{name}, {method}"] = np.mean((low <= law.params[name]) & (law.params[name] <= high))
    low, high = fit.quantile_interval(0.1, n_resamples=n_resamples)
    return rates | {"10% quantile": np.mean((low <= law.ppf(0.1)) & (law.ppf(0.1) <= high))}


def report(title: str, measure: Callable[..., Rates], count: int, n_resamples: int, seed: int) -> None:
    columns = []
    for index, (n, gamma) in enumerate(CASES):
        law = bj.BBS(0.5, 1.0, gamma)
        columns.append(measure(law, law.sample((count, n), seed=seed * len(CASES) + index), n_resamples))
        print(f"n = {n}, gamma = {gamma:g}:", {k: round(float(v), 4) for k, v in columns[-1].items()}, file=sys.stderr)
    rows = [[name, *(f"{100 * column[name]:.1f}" for column in columns)] for name in columns[0]]
    title += f", %: {count:,} samples, {n_resamples:,} resamples, standard error {100 * (0.0475 / count) ** 0.5:.1f}"
    show(title, ["n, gamma", *(f"{n}, {gamma:g}" for n, gamma in CASES)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("tests", "intervals"))
    parser.add_argument("--samples", type=int, help="default: 5,000 for the tests, 2,000 for the intervals")
    parser.add_argument("--resamples", type=int, default=999)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(machine())
    if arguments.only != "intervals":
        report("Rejections at the 5% level", sizes, arguments.samples or 5000, arguments.resamples, arguments.seed)
    if arguments.only != "tests":
        report("Coverage of 95% intervals", coverages, arguments.samples or 2000, arguments.resamples, arguments.seed)
