"""The solver for any model, beside another version and R: python -m bench.engine [--against CHECKOUT] [--r RSCRIPT]

R needs its survival package. Each version runs in a process of its own, with no cache, and they take turns.
"""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

ROOT = Path(__file__).parents[1]
TERMS = np.random.default_rng(5).uniform(-1, 1, (4, 30))
SAME_MAXIMUM = 1e-6

_SURVREG = """
library(survival)
given <- commandArgs(TRUE)
y <- log(as.matrix(read.table(given[1])))
x <- cbind(1, as.matrix(read.table(given[2])))
law <- survreg.distributions[[given[3]]]
fit <- function(logs) {
  found <- survreg.fit(x, cbind(logs, 1), rep(1, nrow(x)), rep(0, nrow(x)), NULL, survreg.control(), law, 0, 1)
  found$loglik[2] - sum(logs)
}
taken <- system.time(loglik <- apply(y, 1, fit))
cat(taken[[1]] + taken[[2]], sprintf("%.12f", loglik))
"""


class Job(NamedTuple):
    x: np.ndarray
    model: str  # a built-in model's name, or a class of tests/reference/users_models.py
    in_r: str | None = None  # the law of its logs, as survreg.fit names it


def jobs() -> dict[str, Job]:
    """Samples of 30 are regressions, with five coefficients. The others have n = 50."""
    rng = np.random.default_rng(1)
    scales = np.exp(TERMS.sum(0) / 2)

    def bs(t: np.ndarray, alpha: float = 0.5) -> np.ndarray:
        return np.exp(2 * np.arcsinh(alpha * t / 2))

    distances = stats.truncnorm.rvs(-1, np.inf, size=(2000, 30), random_state=rng) + 1
    weibull = rng.weibull(2, (20_000, 30)) * scales
    populations = np.where(rng.random((2000, 50)) < 0.4, 1, 3)
    return {
        "BS regression": Job(bs(rng.normal(size=(20_000, 30))) * scales, "bs"),
        "a user's Weibull regression": Job(weibull, "MyWeibull", "extreme"),
        "a user's log-t": Job(np.exp(rng.standard_t(5, (10_000, 50)) / 2), "LogT"),
        "a user's skew-normal BS": Job(bs(stats.skewnorm.rvs(2, size=(4000, 50), random_state=rng)), "SkewBS"),
        "the BS mixture": Job(bs(rng.normal(size=(2000, 50)), 0.25) * populations, "bs-mixture"),
        "BBS regression": Job(bs(distances * rng.choice([-1, 1], distances.shape)) * scales, "bbs"),
        "Weibull regression": Job(weibull, "weibull", "extreme"),
        "lognormal regression": Job(np.exp(rng.normal(size=(20_000, 30)) / 2) * scales, "lognormal", "gaussian"),
        "the default fit": Job(bs(rng.normal(size=(200_000, 50))), "bbs"),
    }


def serve() -> None:
    """Answer each job's name with the CPU seconds of its fit, and save its objectives."""
    import bbsjax as bj

    warnings.simplefilter("ignore", bj.FitWarning)
    models = runpy.run_path(str(ROOT / "tests" / "reference" / "users_models.py"))
    every = jobs()
    for line in sys.stdin:
        name, path = line.rstrip("\n").split("\t")
        x, model, _ = every[name]
        covariates = {f"z{i}": column for i, column in enumerate(TERMS)} if x.shape[1] == TERMS.shape[1] else None
        begun = time.process_time()
        result = bj.fit(x, models.get(model, model), covariates=covariates)
        taken = time.process_time() - begun
        np.save(path, result.objective)
        print(taken, flush=True)


class Timing(NamedTuple):
    microseconds: float  # a fit, once compiled
    compiling: float
    objectives: np.ndarray


def in_turns(checkouts: list[Path], names: list[str], repeats: int, folder: Path) -> dict[str, list[Timing]]:
    command = [sys.executable, "-c", f"import runpy; runpy.run_path({__file__!r})['serve']()"]
    env = os.environ | {"BBSJAX_CACHE": "off", "PYTHONPATH": "."}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    workers = [subprocess.Popen(command, cwd=path, env=env, **pipes) for path in checkouts]

    def ask(index: int, name: str) -> float:
        print(name, folder / f"{index}.npy", sep="\t", file=workers[index].stdin)
        return float(workers[index].stdout.readline())

    timings = {}
    for name in names:
        first, *later = ([ask(index, name) for index in range(len(workers))] for _ in range(1 + repeats))
        timings[name] = []
        for index, fastest in enumerate(np.min(later, axis=0)):
            objectives = np.load(folder / f"{index}.npy")
            timings[name].append(Timing(1e6 * fastest / len(objectives), first[index] - fastest, objectives))
    for worker in workers:
        worker.communicate()
    return timings


def by_survreg(rscript: str, job: Job, folder: Path, count: int = 2000) -> tuple[float, np.ndarray]:
    """The CPU microseconds of a fit in a loop, and the log-likelihoods."""
    np.savetxt(folder / "x.txt", job.x[:count])
    np.savetxt(folder / "terms.txt", TERMS.T)
    (folder / "fit.R").write_text(_SURVREG, "utf-8")
    command = [rscript, *(str(folder / name) for name in ("fit.R", "x.txt", "terms.txt")), str(job.in_r)]
    taken, *logliks = map(float, subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    return 1e6 * taken / count, np.array(logliks)


def main() -> int:
    from bench.measure import machine, show

    every = jobs()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--r", default=shutil.which("Rscript"), metavar="RSCRIPT")
    parser.add_argument("--only", nargs="+", choices=every, default=list(every))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    checkouts = [ROOT, *filter(None, [arguments.against])]
    with tempfile.TemporaryDirectory() as folder:
        timings = in_turns(checkouts, arguments.only, arguments.repeats, Path(folder))
        peers = {
            name: by_survreg(arguments.r, every[name], Path(folder))
            for name in timings
            if arguments.r and every[name].in_r
        }

    rows = []
    for name, (ours, *others) in timings.items():
        rows.append([name, f"{ours.microseconds:,.1f}", f"{ours.compiling:.1f}"])
        for other in others:
            gain = ours.objectives - other.objectives
            ratio = other.microseconds / ours.microseconds
            rows[-1] += [f"{other.microseconds:,.1f}", f"{other.compiling:.1f}", f"{ratio:.2f}"]
            rows[-1].append(f"{np.mean(gain > 1e-3):.2%}, {np.mean(gain < -1e-3):.2%}")
    headers = ["", "microseconds", "compiling, s", "the other's", "its compiling", "ratio", "ours higher, lower"]
    show(f"CPU time of a fit. {machine()}", headers[: len(rows[0])], rows)

    gaps = {
        name: np.abs(timings[name][0].objectives[: len(logliks)] - logliks).max()
        for name, (_, logliks) in peers.items()
    }
    rows = [
        [name, f"{taken:,.0f}", f"{taken / timings[name][0].microseconds:.0f}", f"{gaps[name]:.0e}"]
        for name, (taken, _) in peers.items()
    ]
    if rows:
        show("R's survreg.fit, in a loop", ["", "microseconds", "times ours", "largest gap in log-likelihood"], rows)
    return int(not all(gap < SAME_MAXIMUM for gap in gaps.values()))


if __name__ == "__main__":
    raise SystemExit(main())
