"""The paper's three applications, each published number beside ours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import bbsjax as bj
from bbsjax.likelihood.choices import Alternative

_TWO_SIDED = ("lr_asymptotic", "score_asymptotic", "wald_asymptotic", "lr_bootstrap", "lr_bartlett", "score_bootstrap")
_ONE_SIDED = ("signed_lr_asymptotic", "signed_lr_fraser", "signed_lr_severini", "signed_lr_bootstrap")

# From the paper's Section 7, with its digits. A fit is each estimate and its standard error, then AIC and BIC.
_PUBLISHED = {
    "runoff": {
        "data": "0.17 2.92 0.7 0.84 0.3459 1.7953 6.7493",
        "bs": "0.66 0.0936 0.69 0.0865",
        "bbs": "0.63 0.2287 0.69 0.0817 -0.13 0.8449",
        "two-sided": "0.85 0.81 0.87 0.92 0.89 0.91",
    },
    "depressive": {
        "data": "3 28 8 8.96 28.73 1.11 3.88",
        "bs": "0.603 0.0368 7.58 0.3773 780.09 785.89",
        "bbs": "0.42 0.0481 7.54 0.2645 -0.85 0.2569 776.26 784.95",
        "gbs2": "2.38 0.6290 7.74 0.3045 1.53 0.2525 771.78 780.47",
        "nonnested": "-0.0167 0.0189 0.6453",
    },
    "adhesive": {
        "data": "3.4 25.5 5.95 8.08 23.7017 1.448 5.0345",
        "bs": "0.54 0.0553 7.05 0.5316 264.52 268.26",
        "bbs": "0.31 0.0460 7.39 0.3162 -1.38 0.3525 260.06 265.67",
        "gbs2": "3.19 1.5536 8.05 0.5371 1.99 0.5203 262.26 267.88",
        "nonnested": "0.0229 0.6543 0.0489",
        "less": "0.0002 0.0007 0.0006 0.002",
    },
}


class Computed(NamedTuple):
    """One of our numbers."""

    label: str
    value: float
    mc_se: float = np.nan  # if it rests on resamples


class Line(NamedTuple):
    """One of our numbers beside the published one."""

    label: str
    published: str
    value: float
    mc_se: float


def applications(n_resamples: int, seed: int) -> dict[str, list[Line]]:
    """The lines of each data set's table."""
    lines: dict[str, list[Line]] = {}
    for name, parts in _PUBLISHED.items():
        x = bj.datasets.load(name)
        lines[name] = []
        for part, numbers in parts.items():
            computed = _compute(x, part, n_resamples, seed)
            for published, ours in zip(numbers.split(), computed, strict=False):  # it may omit AIC and BIC
                lines[name].append(Line(ours.label, published, ours.value, ours.mc_se))
    return lines


def _compute(x: np.ndarray, part: str, n_resamples: int, seed: int) -> Iterator[Computed]:
    """Our numbers for one part of ``_PUBLISHED``, in its order."""
    if part == "data":
        return _descriptive(x)
    if part == "nonnested":
        return _nonnested(x, n_resamples, seed)
    if part == "two-sided":
        return _tests_of_gamma(x, "two-sided", n_resamples, seed)
    if part == "less":
        return _tests_of_gamma(x, "less", n_resamples, seed)
    return _fit(x, model=part)


def _descriptive(x: np.ndarray) -> Iterator[Computed]:
    z = (x - x.mean()) / x.std(ddof=1)
    statistics = {
        "minimum": x.min(),
        "maximum": x.max(),
        "median": np.median(x),
        "mean": x.mean(),
        "variance": x.var(ddof=1),
        "skewness": np.mean(z**3),
        "kurtosis": np.mean(z**4),
    }
    for label, value in statistics.items():
        yield Computed(label, float(value))


def _nonnested(x: np.ndarray, n_resamples: int, seed: int) -> Iterator[Computed]:
    test = bj.nonnested_test(x, level=0.1, n_resamples=n_resamples, seed=seed)
    yield Computed("nonnested statistic, over n", test.statistic / len(x))
    for model, pvalue in test.pvalues.items():
        yield Computed(f"p-value under {model.upper()}", pvalue, test.mc_se[model])


def _tests_of_gamma(x: np.ndarray, alternative: Alternative, n_resamples: int, seed: int) -> Iterator[Computed]:
    tests = bj.all_tests(x, {"gamma": 0.0}, alternative=alternative, n_resamples=n_resamples, seed=seed)
    null = "gamma = 0" if alternative == "two-sided" else "gamma ≥ 0"
    for name in _TWO_SIDED if alternative == "two-sided" else _ONE_SIDED:
        words = name.replace("_", " ").replace("lr", "LR")
        yield Computed(f"p-value for {null}: {words}", tests[name].pvalue, tests[name].mc_se)


def _fit(x: np.ndarray, model: str) -> Iterator[Computed]:
    result = bj.fit(x, model, information="published")
    title = model.upper()
    for name, value in result.params.items():
        yield Computed(f"{title} {name}", value)
        yield Computed(f"{title} SE({name})", result.se[name])
    yield Computed(f"{title} AIC", result.aic)
    yield Computed(f"{title} BIC", result.bic)
