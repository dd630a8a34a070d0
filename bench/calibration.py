"""How often the tests reject a true null, and the intervals cover the truth: python -m bench.calibration"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import bbsjax as bj
from bench.measure import machine, show


class Case(NamedTuple):
    law: Any
    tested: str  # the parameter that the null holds at its true value
    rival: str  # in the nonnested test


CASES = {
    "BBS(0.5,1,-1)": Case(bj.BBS(0.5, 1, -1), "gamma", "gbs2"),
    "BBS(0.5,1,0)": Case(bj.BBS(0.5, 1, 0), "gamma", "gbs2"),
    "BBS(0.5,1,1)": Case(bj.BBS(0.5, 1, 1), "gamma", "gbs2"),
    "BS(0.5,1)": Case(bj.BS(0.5, 1), "alpha", "lognormal"),
    "GBS2(1,1,1)": Case(bj.GBS2(1, 1, 1), "nu", "bbs"),
    "GBS2(5,1,5)": Case(bj.GBS2(5, 1, 5), "nu", "bbs"),
}
SIZES = (15, 30, 100)

Flags = dict[str, np.ndarray]


def _rejects(pvalue: np.ndarray) -> np.ndarray:
    return ~(pvalue > 0.05)


def _covers(ends: tuple[np.ndarray, np.ndarray], truth: float) -> np.ndarray:
    return (ends[0] <= truth) & (truth <= ends[1])


def parameters(case: Case, x: np.ndarray, **options: Any) -> Flags:
    null = {case.tested: case.law.params[case.tested]}
    results = bj.all_tests(x, null, model=type(case.law), alternative="less", **options)
    return {name: _rejects(result.pvalue) for name, result in results.items()}


def goodness(case: Case, x: np.ndarray, **options: Any) -> Flags:
    return {"ad": _rejects(bj.goodness_of_fit(x, type(case.law), **options).pvalue)}


def nonnested(case: Case, x: np.ndarray, **options: Any) -> Flags:
    result = bj.nonnested_test(x, type(case.law), case.rival, **options)
    return {"true model": np.isin(result.outcome, ["R3", "R4"]) | np.isnan(result.statistic)}


def confint(case: Case, x: np.ndarray, **options: Any) -> Flags:
    fit = bj.fit(x, type(case.law))
    return {
        f"{name}, {method}": _covers(ends, case.law.params[name])
        for method in ("bootstrap", "profile", "wald")
        for name, ends in fit.confint(method=method, **options).items()
    }


def quantile(case: Case, x: np.ndarray, **options: Any) -> Flags:
    return {"10%": _covers(bj.fit(x, type(case.law)).quantile_interval(0.1, **options), case.law.ppf(0.1))}


def worst_case(case: Case, x: np.ndarray, **options: Any) -> Flags:
    return goodness(case, x, method="worst-case", **options) | quantile(case, x, method="worst-case", **options)


MEASURES = {measure.__name__: measure for measure in (parameters, goodness, nonnested, confint, quantile, worst_case)}


def rates(
    measure: Callable[..., Flags], name: str, n: int, count: int, n_resamples: int, seed: int
) -> dict[str, float]:
    """In %. A sample with no p-value counts as a rejection, and one with no interval as a miss."""
    case, run = CASES[name], {"rate": partial(measure, CASES[name], n_resamples=n_resamples)}
    seed = (seed * len(CASES) + list(CASES).index(name)) * 10_000 + n
    study = bj.simulate(case.law, n, count, run=run, seed=seed, chunk_size=min(-(-count // 6), 256))
    flags = {key.removeprefix("rate."): column for key, column in study.columns.items() if key != "replication"}
    return {key: round(100 * float(column.mean()), 2) for key, column in flags.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--laws", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--resamples", type=int, default=999)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bj.FitWarning)
    print(machine())
    error = 100 * (0.0475 / given.samples) ** 0.5
    for part in given.only:
        found = {}
        for name, n in itertools.product(given.laws, given.sizes):
            found[name, n] = rates(MEASURES[part], name, n, given.samples, given.resamples, given.seed)
            print(part, name, n, found[name, n], file=sys.stderr, flush=True)
        headers = [*dict.fromkeys(key for row in found.values() for key in row)]
        rows = [
            [name, str(n), *(f"{row[k]:.1f}" if k in row else "" for k in headers)] for (name, n), row in found.items()
        ]
        title = f"{part}, %: {given.samples:,} samples, {given.resamples:,} resamples, standard error {error:.2f}"
        show(title, ["law", "n", *headers], rows)


if __name__ == "__main__":
    main()
