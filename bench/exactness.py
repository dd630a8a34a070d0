"""The profile solver against an independent exhaustive search, on hard samples: python -m bench.exactness"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bench.measure import machine, show
from tests.exactness import compare
from tests.reference.scenarios import FITS, hard_samples

# Each size's share of the samples. The search's cost grows as n^2.
SIZES = {3: 12, 4: 8, 5: 8, 7: 8, 10: 16, 15: 12, 20: 10, 30: 12, 50: 10, 100: 3, 300: 0.7, 1000: 0.3}
SHARES = {
    name: {"default": 40, "unpenalised": 6, "GBS2": 12}.get(name, 1 if "Jeffreys" in name else 2) for name in FITS
}


def _check(name: str, n: int, count: int, seed: int) -> np.ndarray:
    """One row for each sample: whether it failed, whether it was a limit, and its shortfall on the worse path."""
    x = hard_samples(np.random.default_rng([seed, n, list(FITS).index(name)]), count, n)
    paths = list(compare(x, FITS[name]))
    status, shortfall = np.array([p.status for p in paths]), np.array([p.shortfall for p in paths])
    failed = ~np.isin(status, ["ok", "limit"]) | np.isnan(shortfall)
    for row in np.flatnonzero((failed | (shortfall > 1e-6)).any(0)):
        print(f"{name}, n = {n}, row {row}: {status[:, row]}, short by {shortfall[:, row]}", flush=True)
    return np.column_stack([failed.any(0), status[0] == "limit", shortfall.max(0)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    unit = arguments.samples / sum(SHARES.values()) / sum(SIZES.values())
    with ProcessPoolExecutor(arguments.workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        jobs = {
            name: [
                pool.submit(_check, name, n, int(np.ceil(unit * share * part)), arguments.seed)
                for n, part in SIZES.items()
            ]
            for name, share in SHARES.items()
        }
        results = {name: np.concatenate([job.result() for job in parts]) for name, parts in jobs.items()}
    results["all"] = np.concatenate(list(results.values()))

    rows = []
    for name, (failed, limit, shortfall) in ((name, result.T) for name, result in results.items()):
        counts = (len(failed), failed.sum(), limit.sum(), (shortfall > 1e-6).sum(), (shortfall < -1e-6).sum())
        rows.append([name, *(f"{count:,.0f}" for count in counts), f"{shortfall.max():.0e}"])
    headers = ["fit", "samples", "failed", "limits", "over 1e-6 below", "over 1e-6 above", "worst shortfall"]
    show(machine(), headers, rows)
    return int(failed.any() or shortfall.max() > 1e-6)


if __name__ == "__main__":
    raise SystemExit(main())
