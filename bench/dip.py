"""The dip test's level and power, beside those of the test of gamma < 0: python -m bench.dip"""

import argparse
from collections.abc import Callable

import numpy as np

import bbsjax as bj
from bbsjax.numerics.dip import dips
from bbsjax.numerics.dip_law import TABLE
from bench.measure import machine, show

SIZES = (30, 100, 1000)
LAWS: dict[str, Callable[[np.random.Generator, tuple[int, int]], np.ndarray]] = {
    "Uniform(1, 2)": lambda rng, shape: rng.uniform(1, 2, shape),
    "Log-uniform(1, 10)": lambda rng, shape: 10 ** rng.random(shape),
    "1 + beta(2, 2)": lambda rng, shape: 1 + rng.beta(2, 2, shape),
    "Uniform(1, 2), to three decimals": lambda rng, shape: rng.uniform(1, 2, shape).round(3),
    "Uniform(1, 2), to two decimals": lambda rng, shape: rng.uniform(1, 2, shape).round(2),
    "A fair die": lambda rng, shape: rng.integers(1, 7, shape).astype(float),
    "Normal(10, 1.5), to whole numbers": lambda rng, shape: rng.normal(10, 1.5, shape).round(),
    "Two equal normal groups, 3 SD apart": lambda rng, shape: rng.normal(10 + 3 * rng.integers(0, 2, shape)),
    "The same, 5 SD apart": lambda rng, shape: rng.normal(10 + 5 * rng.integers(0, 2, shape)),
    "5 SD apart, to whole numbers": lambda rng, shape: rng.normal(10 + 5 * rng.integers(0, 2, shape)).round(),
}

_TABLE_SIZES = (*range(4, 11), 12, 15, 20, 30, 50, 100, 200, 500, 2000, 20_000)
_TAILS = (1, 0.999, 0.99, 0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01)
_TAILS += (0.005, 0.002, 0.001, 0.0005)  # type: ignore[assignment]


def write_table(effort: float) -> None:
    """From 200,000 samples of each size up to 100, 100,000 up to 500, then 50,000 and 20,000."""
    lines = [",".join(map(str, ("n", *_TAILS)))]
    for n in _TABLE_SIZES:
        count = effort * (200_000 if n <= 100 else 100_000 if n <= 500 else 50_000 if n <= 2000 else 20_000)
        rng, rows = np.random.default_rng([1985, n]), max(1, 40_000 // n)
        found = np.concatenate([dips(np.sort(rng.random((rows, n)))) for _ in range(int(-(-count // rows)))])
        lines.append(",".join([str(n), *(f"{q:.5f}" for q in n**0.5 * np.quantile(found, 1 - np.array(_TAILS)))]))
    TABLE.write_text("\n".join(lines) + "\n")


def report(count: int, seed: int) -> None:
    rows = []
    for index, (name, draw) in enumerate(LAWS.items()):
        samples = {n: draw(np.random.default_rng([seed, index, n]), (count, n)) for n in SIZES}
        tests = [*map(bj.dip_test, samples.values()), bj.bimodality_test(samples[100][: count // 20], n_resamples=99)]
        rows.append([name, *(f"{100 * np.mean(test.pvalue <= 0.05):.1f}" for test in tests)])
    title = f"Rejections at the 5% level, %: {count:,} samples, and for gamma {count // 20:,} with 99 resamples"
    show(title, ["Law", *(f"Dip, n = {n:,}" for n in SIZES), "gamma < 0, n = 100"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=float, nargs="?", const=1, metavar="EFFORT", help="simulate the null law anew")
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.table:
        write_table(arguments.table)
    else:
        print(machine())
        report(arguments.samples, arguments.seed)
