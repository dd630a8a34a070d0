"""The profile solver against an independent exhaustive search, on hard samples: python -m bench.exactness"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bench.measure import machine, show
from tests.exactness import compare
from tests.reference.scenarios import FITS, hard_samples, hard_weights

# Each size's share of the samples. The search's cost grows as n^2.
SIZES = {3: 12, 4: 8, 5: 8, 7: 8, 10: 16, 15: 12, 20: 10, 30: 12, 50: 10, 100: 3, 300: 0.7, 1000: 0.3}
SHARES = {
    name: {"default": 40, "unpenalised": 6, "GBS2": 12}.get(name, 1 if "Jeffreys" in name else 2) for name in FITS
}


def _check(name: str, n: int, count: int, seed: int, weighted: bool) -> np.ndarray:
    """One row for each sample: whether it failed, took the fast path or was a limit, and its worse shortfall."""
    rng = np.random.default_rng([seed, n, list(FITS).index(name)])
    x = hard_samples(rng, count, n)
    weights = hard_weights(rng, x) if weighted else None
    paths = list(compare(x, FITS[name], weights))
    status, shortfall = np.array([p.status for p in paths]), np.array([p.shortfall for p in paths])
    if weighted:  # rounding grows with n
        shortfall /= np.maximum(weights.sum(1) / 1000, 1)
    failed = ~np.isin(status, ["ok", "limit"]) | np.isnan(shortfall)
    for row in np.flatnonzero((failed | (shortfall > 1e-6)).any(0)):
        print(f"{name}, n = {n}, row {row}: {status[:, row]}, short by {shortfall[:, row]}", flush=True)
    return np.column_stack([failed.any(0), paths[1].fast, status[0] == "limit", shortfall.max(0)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--weights", action="store_true", help="counts and real weights, from tiny to huge")
    parser.add_argument("--only", nargs="+", choices=FITS, default=FITS, metavar="FIT")
    arguments = parser.parse_args()
    shares = {name: SHARES[name] for name in arguments.only}
    unit = arguments.samples / sum(shares.values()) / sum(SIZES.values())
    with ProcessPoolExecutor(arguments.workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        jobs = {
            name: [
                pool.submit(_check, name, n, int(np.ceil(unit * share * part)), arguments.seed, arguments.weights)
                for n, part in SIZES.items()
            ]
            for name, share in shares.items()
        }
        results = {name: np.concatenate([job.result() for job in parts]) for name, parts in jobs.items()}
    results["all"] = np.concatenate(list(results.values()))

    rows = []
    for name, (failed, fast, limit, shortfall) in ((name, result.T) for name, result in results.items()):
        counts = (
            len(failed),
            failed.sum(),
            fast.sum(),
            limit.sum(),
            (shortfall > 1e-6).sum(),
            (shortfall < -1e-6).sum(),
        )
        rows.append([name, *(f"{count:,.0f}" for count in counts), f"{shortfall.max():.0e}"])
    headers = [
        "fit",
        "samples",
        "failed",
        "fast path",
        "limits",
        "over 1e-6 below",
        "over 1e-6 above",
        "worst shortfall",
    ]
    show(machine(), headers, rows)
    return int(failed.any() or shortfall.max() > 1e-6)


if __name__ == "__main__":
    raise SystemExit(main())
