"""Regression: python -m bench.regression [--only exactness|three|size|shape|levels|speed|rows|wide]

lifelines and SurPyval are not dependencies: ``pip install lifelines surpyval`` first, or they are left out.
"""

import argparse
import importlib.metadata
import importlib.util
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import bbsjax as bj
from bench.measure import in_new_process, machine, peak_megabytes, seconds, show
from tests.reference.regression import best_on_grid

MISS = 1e-3
NEAR = 0.06
GAMMAS = -2, -1, 0, 1
LAWS = {"bbs": bj.BBS(0.5, 1, -1), "bs": bj.BS(0.5, 1), "weibull": bj.Weibull(2, 1)}


def _samples(law: Any, count: int, n: int, covariates: int, seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each has its own standard normal covariates, with slopes of 0.5."""
    z = np.random.default_rng(seed).normal(size=(covariates, count, n))
    return law.sample((count, n), seed=seed) * np.exp(z.sum(0) / 2), {f"z{i}": values for i, values in enumerate(z)}


def _cpu(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    begun = time.process_time()
    return function(*args, **options), time.process_time() - begun


def exactness(count: int, covariates: int, seed: int) -> None:
    rows = []
    for place, (n, gamma) in enumerate((n, gamma) for n in (30, 100) for gamma in GAMMAS):
        x, z = _samples(bj.BBS(0.5, 1, gamma), count // 8, n, covariates, seed + place)
        fit = bj.fit(x, covariates=z)
        best = best_on_grid(x, z["z0"]) if covariates == 1 else bj.fit(x, covariates=z, starts=512).objective
        gap = np.where(fit.success, best - fit.objective, np.inf)
        rows.append([n, gamma, len(x), np.sum(gap > MISS), f"{gap.max():.1e}", np.sum(gap < -MISS)])
    rows.append(["all", "", *(sum(row[i] for row in rows) if i != 4 else "" for i in range(2, 6))])
    against = "a grid of slopes" if covariates == 1 else "512 starts"
    headers = ["n", "gamma", "samples", f"over {MISS} below", "most below", f"over {MISS} above"]
    show(f"BBS with {covariates} covariates, against {against}", headers, rows)


def _at_five_stresses(model: str, count: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    z = np.repeat([-1, -0.5, 0, 0.5, 1], 6)
    return LAWS[model].sample((count, 30), seed=1) * np.exp(0.5 * z), {"z": z}


def size(count: int) -> None:
    """Of the test with every default, on the samples of ``levels``.

    The bootstrap's critical value is far above the chi-squared one, so it is run only where that test is near to
    rejecting. The last column shows the margin.
    """
    x, z = _at_five_stresses("bbs", count)
    rough = bj.lr_test(x, {"z": 0.5}, covariates=z, method="asymptotic").pvalue
    (near,) = np.nonzero(~(rough > NEAR))
    rejected = near[~(bj.lr_test(x[near], {"z": 0.5}, covariates=z).pvalue > 0.05)]
    rows = [
        [size, f"{100 * np.sum(rejected < size) / size:.2f}", f"{rough[rejected[rejected < size]].max():.3f}"]
        for size in sorted({min(count, 2000), count})
    ]
    headers = ["first samples", "rejected at 5%", f"their largest chi-squared p-value, of at most {NEAR}"]
    show("The default test of a slope", headers, rows)


def shape(count: int) -> None:
    """The default test that two lots have one shape. As in ``size``, the bootstrap runs only where it may reject."""
    table = {"z": np.tile(np.linspace(-1, 1, 20), 2), "lot": np.repeat(["A", "B"], 20)}
    rows = []
    for seed, (model, scale, name) in enumerate([("bs", "beta", "alpha"), ("weibull", "scale", "shape")]):
        x = LAWS[model].sample((count, 40), seed=100 + seed) * np.exp(0.5 * table["z"])
        options = {
            "null": {f"{name}~lot[T.B]": 0.0},
            "model": model,
            "covariates": table,
            "formula": {scale: "z", name: "lot"},
        }
        rough = bj.lr_test(x, method="asymptotic", **options).pvalue
        (near,) = np.nonzero(~(rough > 2 * NEAR))
        rejected = near[~(bj.lr_test(x[near], **options).pvalue > 0.05)]
        rates = 100 * len(rejected) / count, 100 * np.mean(~(rough > 0.05))
        rows.append([model, *(f"{rate:.2f}" for rate in rates), f"{rough[rejected].max():.3f}"])
    headers = ["", "rejected at 5%", "by chi-squared", f"largest chi-squared p-value rejected, of at most {2 * NEAR}"]
    show(f"The default test of a constant shape: {count:,} samples of 40", headers, rows)


def levels(count: int, resamples: int, models: list[str]) -> None:
    rows = []
    for model in models:
        x, z = _at_five_stresses(model, count)
        tests = [
            bj.lr_test(x, {"z": 0.5}, model=model, covariates=z, method=method, n_resamples=resamples).pvalue <= 0.05
            for method in ("bootstrap", "asymptotic")
        ]
        fit, life = bj.fit(x, model, covariates=z), LAWS[model].ppf(0.1) * np.exp(-0.5)
        low, high = fit.confint(n_resamples=resamples, names=["z"])["z"]
        bound = fit.quantile_interval(0.1, n_resamples=resamples, side="lower", at={"z": -1})[0]
        shares = (*tests, (low <= 0.5) & (high >= 0.5), bound <= life)
        rows.append([model, *(f"{100 * share.mean():.1f}" for share in shares)])
    headers = ["", "LR test", "by chi-squared", "interval for the slope", "lower bound on the 10% life"]
    show(f"Percent rejected at 5%, and covered at 95%: {count:,} samples, {resamples} resamples", headers, rows)


def _ours(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.column_stack([*bj.fit(x, "weibull", covariates={"z": z}).params.values()])


def _lifelines(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    import pandas as pd
    from lifelines import WeibullAFTFitter

    fits = (WeibullAFTFitter().fit(pd.DataFrame({"x": row, "z": z}), "x").params_ for row in x)
    return np.array([(np.exp(p["rho_", "Intercept"]), p["lambda_", "Intercept"], p["lambda_", "z"]) for p in fits])


def _surpyval(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    from surpyval import WeibullAFT

    fits = (WeibullAFT.fit(x=row, Z=z[:, None]).params for row in x)
    return np.array([(shape, np.log(scale), -slope) for scale, shape, slope in fits])


def speed(count: int, shared: int = 100) -> None:
    z = np.linspace(-1, 1, 50)
    x, rows = bj.Weibull(2, 100).sample((count, 50), seed=0) * np.exp(0.5 * z), []
    contenders = {"bbsjax": (_ours, count)}
    for name, fit in {"lifelines": _lifelines, "surpyval": _surpyval}.items():
        contenders |= (
            {f"{name} {importlib.metadata.version(name)}": (fit, shared)} if importlib.util.find_spec(name) else {}
        )
    for name, (fit, size) in contenders.items():
        fit(x[: 2 if size == shared else size], z)  # to import or compile
        params, cost = _cpu(fit, x[:size], z)
        shape, intercept, slope = params[:shared].T[..., None]
        loglik = stats.weibull_min.logpdf(x[:shared], shape, scale=np.exp(intercept + slope * z)).sum(1)
        rows.append((name, cost / size, loglik))
    best = np.max([loglik for *_, loglik in rows], axis=0)
    table = [[name, f"{c * 1e6:,.1f}", f"{c / rows[0][1]:,.0f}", f"{(best - ll).max():.0e}"] for name, c, ll in rows]
    headers = ["", "CPU microseconds a fit", "times the first", "most below the best log-likelihood"]
    show("Weibull regressions, n = 50", headers, table)


def growth() -> None:
    rows = []
    for model, law in LAWS.items():
        costs = []
        for n in (10_000, 100_000):
            x, z = _samples(law, 1, n, 2, 0)
            x, z = x[0], {name: values[0] for name, values in z.items()}
            # Repeated work is compiled with more effort, so the last calls of both sizes run the same kind of code.
            costs.append(min(_cpu(bj.fit, x, model, covariates=z)[1] for _ in range(3 if n > 10_000 else 30)))
        rows.append([model, *(f"{1e3 * cost:,.0f}" for cost in costs), f"{costs[1] / costs[0]:.1f}"])
    show("CPU milliseconds for one fit with two covariates", ["", "10,000 rows", "100,000 rows", "ratio"], rows)


def _wide_fit() -> tuple[float, float, str]:
    rng = np.random.default_rng(0)
    z = rng.normal(size=(99, 5000))
    x = rng.weibull(2, 5000) * np.exp(z.sum(0) / 10)
    covariates = {f"z{i}": column for i, column in enumerate(z)}
    status = []
    taken = seconds(lambda: status.append(str(bj.fit(x, "weibull", covariates=covariates)).count("nan")))
    return taken, peak_megabytes(), "yes" if status == [0] else "no"


def wide() -> None:
    taken, megabytes, is_whole = in_new_process(_wide_fit)
    title = "A Weibull regression with 100 terms and 5,000 rows, with its standard errors, from an empty cache"
    show(title, ["seconds", "peak MB", "every figure finite"], [[f"{taken:.1f}", f"{megabytes:,.0f}", is_whole]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("exactness", "three", "size", "shape", "levels", "speed", "rows", "wide"))
    parser.add_argument("--samples", type=int)
    parser.add_argument("--resamples", type=int, default=99)
    parser.add_argument("--models", nargs="+", default=["bbs", "bs", "weibull"])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    parts: dict[str, Callable[[], None]] = {
        "exactness": lambda: exactness(arguments.samples or 2000, 1, arguments.seed),
        "three": lambda: exactness(arguments.samples or 400, 3, arguments.seed),
        "size": lambda: size(arguments.samples or 2000),
        "levels": lambda: levels(arguments.samples or 2000, arguments.resamples, arguments.models),
        "speed": lambda: speed(arguments.samples or 50_000),
        "rows": growth,
        "shape": lambda: shape(arguments.samples or 4000),
        "wide": wide,
    }
    for name in [arguments.only] if arguments.only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
