"""Fits, tests and intervals under inspections, limits, late entry and rounding: python -m bench.lifetimes"""

import argparse
from collections.abc import Callable

import numpy as np

import bbsjax as bj
from bench.measure import machine, show
from tests.reference.lifetimes import BoundedLikelihood, inspected, inspected_apart, mixed_sample

LAW = bj.BBS(0.5, 1, 0)


def _limit(_: np.random.Generator, x: np.ndarray) -> bj.Lifetimes:
    limit = LAW.ppf(0.25)
    return bj.Lifetimes(np.where(x < limit, 0, x), np.maximum(x, limit))


def _late(entry: np.ndarray, x: np.ndarray) -> bj.Lifetimes:
    gone = LAW.cdf(entry)
    lives = LAW.ppf(gone + (1 - gone) * LAW.cdf(x))
    return bj.Lifetimes(np.minimum(lives, entry + 1), np.where(lives > entry + 1, np.inf, lives), entry)


SCHEMES: dict[str, Callable[[np.random.Generator, np.ndarray], bj.Lifetimes]] = {
    "inspections": lambda _, x: bj.Lifetimes(*inspected(x, np.array([0.4, 0.5, 0.6, 0.8, 1, 1.2, 1.5, 2]))),
    "limit": _limit,
    "none-young": lambda rng, x: _late(LAW.ppf(0.6 * rng.random(x.shape)), x),
    "rounding": lambda _, x: bj.Lifetimes.rounded(np.rint(x / 0.2) * 0.2, 0.2),
    "own-inspections": lambda rng, x: bj.Lifetimes(*inspected_apart(rng, x, 0.4)),
    "late": lambda rng, x: _late(rng.random(x.shape), x),
    "half-late": lambda rng, x: _late(rng.random(x.shape) * (np.arange(x.shape[1]) % 2), x),
}


def _percent(flags: np.ndarray) -> str:
    return f"{100 * flags.mean():.1f} ({100 * flags.std() / flags.size**0.5:.1f})"


def exactness(samples: int) -> None:
    rows = []
    for index in range(samples):
        sample = mixed_sample(np.random.default_rng([1, index]), (20, 40, 100)[index % 3])
        fit, reference = bj.fit([bj.Lifetimes(*sample)]), BoundedLikelihood(*sample)
        rows.append((fit.status[0], reference.maximum() - fit.objective[0]))
    status, shortfall = map(np.array, zip(*rows, strict=True))
    counts = len(rows), np.isnan(shortfall).sum(), (status != "ok").sum(), (shortfall > 1e-3).sum()
    headers = ["samples", "refused", "not ok", "over 0.001 below", "over 0.001 above", "worst"]
    show("Exactness", headers, [[*map(str, (*counts, (shortfall < -1e-3).sum())), f"{np.nanmax(shortfall):.1g}"]])


def levels(schemes: list[str], samples: int, resamples: int) -> None:
    """A p-value is missing, or an interval is, only where a fit fails. Both count against the method."""
    for name in schemes:
        data = SCHEMES[name](np.random.default_rng(0), LAW.sample((samples, 100), seed=list(SCHEMES).index(name)))
        tests = bj.all_tests(data, {"gamma": 0.0}, alternative="less", n_resamples=resamples)
        tests["fit"] = bj.goodness_of_fit(data, n_resamples=resamples)
        low, high = bj.fit(data).quantile_interval(0.1, n_resamples=2 * resamples + 1)
        chosen = "lr_bootstrap", "signed_lr_bootstrap", "fit", "lr_asymptotic"
        row = [name, *(_percent(~(tests[test].pvalue > 0.05)) for test in chosen)]
        covers = (low <= LAW.ppf(0.1)) & (high >= LAW.ppf(0.1))
        headers = ["scheme", "LR", "bimodality", "fit", "LR, asymptotic", "10% life covered"]
        show("Rejected at 5%, and covered at 95%", headers, [[*row, _percent(covers)]])


def rounding(samples: int, resamples: int) -> None:
    rows = []
    for n in (200, 1000):
        x = 20 * np.floor(bj.BS(0.25, 100).sample((samples, n), seed=n) / 20) + 10
        tests = (bj.bimodality_test(data, n_resamples=resamples) for data in (x, bj.Lifetimes.rounded(x, 20)))
        rows.append([str(n), *(_percent(~(test.pvalue > 0.05)) for test in tests)])
    show("The bimodality test of BS(0.25, 100) on a step of 20", ["n", "as exact", "as rounded"], rows)


def warning(samples: int, resamples: int) -> None:
    """Of values taken as exact, on steps round those at which the warning begins."""
    rows, law = [], bj.BS(0.25, 100)
    for n, step in ((50, 4), (50, 7), (200, 2), (200, 3), (200, 5), (1000, 1.2), (1000, 3.4)):
        x = step * np.rint(law.sample((samples, n), seed=n) / step + 0.25)
        tests = bj.bimodality_test(x, n_resamples=resamples), bj.goodness_of_fit(x, n_resamples=resamples)
        h = step / 25
        rows.append([str(n), f"{n**0.5 * h * h:.2f}", f"{n * h * h:.1f}", *(_percent(t.pvalue <= 0.05) for t in tests)])
    show("Rejected at 5%", ["n", "sqrt(n) h^2", "n h^2", "bimodality", "fit"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("exactness", "levels", "rounding", "warning"))
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=list(SCHEMES))
    parser.add_argument("--samples", type=int)
    parser.add_argument("--resamples", type=int, default=39)
    arguments = parser.parse_args()
    print(machine())
    if arguments.only in (None, "exactness"):
        exactness(arguments.samples or 300)
    if arguments.only in (None, "levels"):
        levels(arguments.schemes, arguments.samples or 2000, arguments.resamples)
    if arguments.only in (None, "rounding"):
        rounding(arguments.samples or 2000, arguments.resamples)
    if arguments.only in (None, "warning"):
        warning(arguments.samples or 1000, arguments.resamples)


if __name__ == "__main__":
    main()
