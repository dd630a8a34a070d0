"""Censored fits against an exhaustive search, and their tests' and intervals' levels: python -m bench.censoring"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

import bbsjax as bj
from bench.measure import machine, show
from tests.exactness import compare_censored
from tests.reference.censored import CENSORED_FITS, hard_censored_samples

MAIN = ("default", "unpenalised", "BS", "GBS2")
SIZES = {4: 2, 8: 3, 15: 3, 30: 2, 60: 1}  # each size's share of the samples


def _check(name: str, count: int, counted: bool) -> np.ndarray:
    rows = []
    for n, share in SIZES.items():
        rng = np.random.default_rng([n, list(CENSORED_FITS).index(name)])
        x, censored = hard_censored_samples(rng, count * share, n)
        counts = rng.geometric(0.4, x.shape) if counted else None
        paths = list(compare_censored(x, censored, CENSORED_FITS[name], counts))
        status, shortfall, misreport, fast = map(np.array, zip(*paths, strict=True))
        failed = (~np.isin(status, ["ok", "limit"]) | ~(np.abs(misreport) < 1e-6)).any(0)
        for row in np.flatnonzero(failed | (shortfall > 1e-6).any(0)):
            print(f"{name}, n = {n}, row {row}:", status[:, row], shortfall[:, row], misreport[:, row], flush=True)
        rows.append(np.column_stack([failed, fast[1], status[0] == "limit", shortfall.max(0)]))
    return np.concatenate(rows)


def exactness(samples: int, counted: bool) -> None:
    weights = {name: 8 if name in MAIN else 1 for name in CENSORED_FITS}
    unit = -(-samples // (sum(weights.values()) * sum(SIZES.values())))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        found = dict(
            zip(
                weights,
                pool.map(partial(_check, counted=counted), weights, [unit * w for w in weights.values()]),
                strict=True,
            )
        )
    rows = []
    for name, result in ({name: found[name] for name in MAIN} | {"all": np.concatenate(list(found.values()))}).items():
        failed, fast, limit, shortfall = result.T
        counts = len(failed), failed.sum(), fast.sum(), limit.sum(), (shortfall > 1e-6).sum(), (shortfall < -1e-6).sum()
        rows.append([name, *(f"{count:,.0f}" for count in counts), f"{shortfall.max():.0e}"])
    headers = ["fit", "samples", "failed", "fast path", "limits", "over 1e-6 below", "over 1e-6 above", "worst"]
    show("Exactness", headers, rows)


def _censored(law: bj.BBS, lives: np.ndarray, seed: jax.Array) -> tuple[np.ndarray, np.ndarray]:
    """A censoring time's survival function is the life's to the power 3/7, which censors 30% on average."""
    uniform = jax.vmap(lambda key: jax.random.uniform(jax.random.fold_in(key, 99), lives.shape[1:]))(seed)
    limits = law.isf(np.asarray(uniform) ** (7 / 3))
    return np.minimum(lives, limits), lives > limits


def _tests(lives: np.ndarray, seed: jax.Array, law: bj.BBS, n_resamples: int) -> dict[str, Any]:
    x, censored = _censored(law, lives, seed)
    test = partial(bj.lr_test, x, {"gamma": law.gamma}, censored=censored, n_resamples=n_resamples, seed=seed)
    return {"censored": censored.mean(1), "bootstrap": test(), "asymptotic": test(method="asymptotic")}


def _intervals(lives: np.ndarray, seed: jax.Array, law: bj.BBS, n_resamples: int) -> dict[str, Any]:
    x, censored = _censored(law, lives, seed)
    fit, drawing = bj.fit(x, censored=censored), {"n_resamples": n_resamples, "seed": seed}
    intervals = {method: fit.confint(method=method, **drawing) for method in ("bootstrap", "wald")}
    return intervals | {"life": fit.quantile_interval(0.1, **drawing)}


def calibration(procedure: Any, samples: int, n_resamples: int, gammas: list[float]) -> None:
    cells: dict[str, list[str]] = {}
    for seed, gamma in enumerate(gammas):
        law = bj.BBS(0.5, 1, gamma)
        run, truth = {"it": partial(procedure, law=law, n_resamples=n_resamples)}, {"it.life": law.ppf(0.1)}
        truth = truth if procedure is _intervals else {}
        study = bj.simulate(law, 100, samples, seed=seed, run=run, levels=[0.05], truth=truth, chunk_size=32)
        for output, quantity, _, _, value, error, _, left_out in zip(*study.summary.values(), strict=True):
            if quantity in ("rejection", "coverage") or output.endswith(("censored", "n_failed")):
                cell = f"{100 * value:.1f} ({100 * error:.1f})" + (f", {left_out} left out" if left_out else "")
                cells.setdefault(f"{output[3:]} {quantity}", []).append(cell)
    title = f"In %, with standard errors: {samples:,} samples of 100, {n_resamples} resamples"
    show(title, ["gamma", *(f"{gamma:g}" for gamma in gammas)], [[name, *row] for name, row in cells.items()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("exactness", "tests", "intervals"))
    parser.add_argument("--samples", type=int)
    parser.add_argument("--counts", action="store_true", help="for exactness, give each value a count")
    parser.add_argument("--resamples", type=int, default=99)
    parser.add_argument("--gamma", type=float, nargs="+", default=[-1.0, 0.0, 1.0])
    arguments = parser.parse_args()
    print(machine())
    if arguments.only in (None, "exactness"):
        exactness(arguments.samples or 1500, arguments.counts)
    for name, procedure, samples in (("tests", _tests, 1500), ("intervals", _intervals, 300)):
        if arguments.only in (None, name):
            calibration(procedure, arguments.samples or samples, arguments.resamples, arguments.gamma)
