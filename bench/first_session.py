"""A newcomer's first lines, with an empty cache and in a second process: python -m bench.first_session"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

STEPS = {
    "import, fit and print": 'import bbsjax as bj; x = bj.datasets.load("adhesive"); result = bj.fit(x); str(result)',
    "confint": "result.confint()",
    "bimodality_test": "bj.bimodality_test(x)",
    "compare, goodness_of_fit, nonnested_test": "bj.compare(x), bj.goodness_of_fit(x), bj.nonnested_test(x)",
    "fit and confint at another n": 'bj.fit(bj.datasets.load("depressive")).confint()',
}
_TIMED = "from time import perf_counter as now\n" + "".join(
    f"t = now(); {s}; print(now() - t)\n" for s in STEPS.values()
)


def _two_sessions(checkout: Path) -> list[list[float]]:
    with tempfile.TemporaryDirectory() as cache:
        env = {name: value for name, value in os.environ.items() if name != "BBSJAX_CACHE"} | {"XDG_CACHE_HOME": cache}
        command = [sys.executable, "-W", "ignore", "-c", _TIMED]
        return [[*map(float, subprocess.check_output(command, cwd=checkout, env=env).split())] for _ in range(2)]


if __name__ == "__main__":
    import numpy as np

    from bench.measure import machine, show

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another version, which takes turns with this")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    checkouts = [Path(__file__).parents[1], *filter(None, [arguments.against])]
    times = np.median([[_two_sessions(path) for path in checkouts] for _ in range(arguments.rounds)], axis=0)
    columns = np.c_[times.reshape(-1, len(STEPS)), times.sum(2).ravel()].T
    rows = [[name, *(f"{t:.1f}" for t in row)] for name, row in zip([*STEPS, "total"], columns, strict=True)]
    headers = ["", "empty cache", "second process", "the other, first", "the other, second"]
    print(machine())
    show("Seconds", headers[: len(rows[0])], rows)
    if arguments.against:
        print("\n{:.1f} and {:.1f} times as fast as the other.".format(*times[1].sum(1) / times[0].sum(1)))
