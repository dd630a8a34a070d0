"""A user's Weibull, in this version and another: python -m bench.any_model_speed --against CHECKOUT"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from bench.measure import machine, show

ROOT = Path(__file__).parents[1]
# Each version runs in a process of its own, which answers each line with the CPU seconds of that fit.
_WORKER = f"""
import inspect, json, runpy, sys, time
import numpy as np, bbsjax as bj
model = runpy.run_path({str(ROOT / "tests" / "reference" / "users_models.py")!r})["MyWeibull"]
x = np.random.default_rng(0).weibull(2, (50_000, 50))
for line in sys.stdin:
    rows, starts = json.loads(line)
    options = {{"starts": starts}} if "starts" in inspect.signature(bj.fit).parameters else {{}}
    begun = time.process_time()
    result = bj.fit(x[:rows], model, **options)
    print(time.process_time() - begun, result.loglik[0], flush=True)
"""


def _in_turns(checkouts: list[Path], calls: list[tuple[int, int | str]]) -> np.ndarray:
    """The seconds of each call in each version, from new processes with no cache."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    env = os.environ | {"BBSJAX_CACHE": "off", "PYTHONPATH": "."}
    workers = [subprocess.Popen([sys.executable, "-c", _WORKER], cwd=path, env=env, **pipes) for path in checkouts]

    def ask(worker: subprocess.Popen, call: tuple[int, int | str]) -> list[float]:
        print(json.dumps(call), file=worker.stdin)
        return [*map(float, worker.stdout.readline().split())]

    seconds, logliks = np.array([[ask(worker, call) for worker in workers] for call in calls]).transpose(2, 0, 1)
    for worker in workers:
        worker.communicate()
    np.testing.assert_allclose(logliks, logliks[0, 0], atol=1e-6, rtol=0)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", required=True)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    checkouts, rows = [ROOT, arguments.against], []
    for name, count in {"one sample": 1, "1,000 samples": 1000, "50,000 samples": 50_000}.items():
        timed = [(count, 1), (count, "auto")] if count == 50_000 else []
        runs = np.array([_in_turns(checkouts, [(count, "auto")] * 2 + timed) for _ in range(arguments.rounds)])
        rows.append((f"compiling for {name}, s", np.median(runs[:, 0] - runs[:, 1], axis=0)))
    single, default = np.median(runs[:, 2:], axis=0) / 50_000 * 1e6
    rows += [("a fit from one start, microseconds", single), ("a fit with the default starts, microseconds", default)]
    table = [[name, f"{ours:.1f}", f"{other:.1f}", f"{other / ours:.1f}"] for name, (ours, other) in rows]
    show(f"CPU time at n = 50. {machine()}", ["", "this version", "the other", "ratio"], table)


if __name__ == "__main__":
    main()
