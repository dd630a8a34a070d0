"""The gamma, beta and other standard laws: python -m bench.laws [--only PART] [--r RSCRIPT] [--data FOLDER]

R needs its betareg package. The folder holds breast_cancer.csv, which is flexsurv's data set bc.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bbsjax as bj
from bbsjax.models.registry import as_model
from bench.measure import machine, seconds, show
from tests.reference.other_laws import CensorableGamma
from tests.reference.standard_laws import CASES, maximum

N = 50
IN_R = 300  # samples

_LOOP = """
given <- commandArgs(TRUE)
y <- as.matrix(read.table(given[1]))
more <- as.matrix(read.table(given[2]))
%s
taken <- system.time(loglik <- sapply(seq_len(nrow(y)), fit))
cat(taken[[1]] + taken[[2]], sprintf("%%.12f", loglik))
"""
_OPTIM = """
fit <- function(row) {
  x <- y[row, ]
  censored <- more[row, ] == 1
  loss <- function(z) -sum(dgamma(x[!censored], exp(z[1]), scale = exp(z[2]), log = TRUE)) -
    sum(pgamma(x[censored], exp(z[1]), scale = exp(z[2]), lower.tail = FALSE, log.p = TRUE))
  -suppressWarnings(optim(log(c(mean(x)^2 / var(x), var(x) / mean(x))), loss, method = "BFGS"))$value
}
"""
_BETAREG = """
library(betareg)
x <- cbind(one = 1, a = more[, 1], b = more[, 2])
fit <- function(row) betareg.fit(x, y[row, ], x[, c("one", "b")])$loglik
"""


def _in_r(rscript: str, fit: str, y: np.ndarray, more: np.ndarray) -> tuple[float, np.ndarray]:
    """The CPU microseconds of a fit in a loop, and the log-likelihoods."""
    with tempfile.TemporaryDirectory() as folder:
        script, first, second = (Path(folder) / name for name in ("fit.R", "y.txt", "more.txt"))
        script.write_text(_LOOP % fit, "utf-8")
        np.savetxt(first, y)
        np.savetxt(second, more)
        taken, *logliks = map(float, subprocess.check_output([rscript, script, first, second], text=True).split())
    return 1e6 * taken / len(y), np.array(logliks)


def _cpu_seconds(function: Callable[[], Any]) -> float:
    begun = time.process_time()
    function()
    return time.process_time() - begun


def speed(arguments: argparse.Namespace) -> bool:
    rng = np.random.default_rng(0)
    lives = rng.gamma(2.5, 2, (10_000, N))
    ends = rng.exponential(17, lives.shape)  # which censors about a quarter
    x, censored = np.minimum(lives, ends), lives > ends
    terms = rng.uniform(-1, 1, (N, 2))
    mu, phi = special.expit(-0.5 + terms @ [0.8, -0.4]), np.exp(3 + 0.5 * terms[:, 1])
    shares = stats.beta.rvs(mu * phi, (1 - mu) * phi, size=(10_000, N), random_state=rng)
    design = {"covariates": {"a": terms[:, 0], "b": terms[:, 1]}, "formula": {"mu": "a + b", "phi": "b"}}
    by_optim = _OPTIM, x[:IN_R], censored[:IN_R]
    jobs = {
        "Censored gamma": (partial(bj.fit, x, "gamma", censored=censored), by_optim),
        "A user's censored gamma": (partial(bj.fit, x, CensorableGamma, censored=censored), by_optim),
        "Beta regression": (partial(bj.fit, shares, "beta", **design), (_BETAREG, shares[:IN_R], terms)),
    }
    rows = []
    reached = True
    for name, (fit, in_r) in jobs.items():
        first, *later = (_cpu_seconds(fit) for _ in range(3))
        ours = 1e6 * min(later) / len(x)
        rows.append([name, f"{ours:,.0f}", f"{first - min(later):.0f}"])
        if arguments.r:
            theirs, logliks = _in_r(arguments.r, *in_r)
            gain = fit().loglik[:IN_R] - logliks
            reached &= bool(gain.min() > -1e-6)
            rows[-1] += [f"{theirs:,.0f}", f"{theirs / ours:.1f}", f"{gain.min():.0e} to {gain.max():.0e}"]
    headers = ["", "microseconds", "compiling, s", "R's", "ratio", "our log-likelihood less R's"]
    show(f"CPU time of a fit at n = {N}", headers[: len(rows[0])], rows)

    if arguments.data:
        table = pd.read_csv(arguments.data / "breast_cancer.csv")
        data = {"censored": table.event == 0, "covariates": table, "formula": "group"}
        first, later = (seconds(bj.fit, table.years, "generalised-gamma", **data) for _ in range(2))
        print(
            f"\nThe generalised gamma regression of {len(table)} rows takes {later:.2f} s, and at first {first:.0f} s."
        )
    return reached


def maxima(arguments: argparse.Namespace) -> bool:
    """Each sample has parameters of its own, up to a factor of e either way from the example's."""
    rows = []
    for name in arguments.models:
        rng = np.random.default_rng(1)
        params = np.array(CASES[name].example) * np.exp(rng.uniform(-1, 1, (300, len(CASES[name].example))))
        if name == "generalised-gamma":
            params[::2, 2] *= -1
        x = np.array([CASES[name].scipy(*own).ppf(rng.random(N)) for own in params])
        result = bj.fit(x, name)
        below = ~(result.loglik > np.array([maximum(name, sample) for sample in x]) - 1e-3)
        rows.append([name, int(below.sum()), *(int(np.sum(result.status == s)) for s in ("limit", "not_converged"))])
    show(f"Of 300 fits at n = {N}", ["", "over 0.001 below SciPy", "at a limit", "not converged"], rows)
    return all(row[1] <= 3 for row in rows)


def levels(arguments: argparse.Namespace) -> bool:
    """The null is the true value of the last parameter that is not a scale, if there is one."""
    tested = {"exponential": "scale", "generalised-gamma": "q", "student-bs": "nu", "normal": "sigma", "beta": "phi"}
    rows = []
    for name in arguments.models:
        law = as_model(name)(*CASES[name].example)
        parameter = tested.get(name, "shape")
        test = partial(bj.lr_test, law.sample((2000, N), seed=1), {parameter: law.params[parameter]}, model=name)
        default, asymptotic = test(n_resamples=arguments.resamples), test(method="asymptotic")
        rates = (100 * np.mean(result.pvalue <= 0.05) for result in (default, asymptotic))
        rows.append([repr(law), parameter, *(f"{rate:.2f}" for rate in rates)])
        print(rows[-1], flush=True)
    title = f"True nulls rejected at 5%, in %, of 2,000 samples of {N} with {arguments.resamples} resamples each"
    show(title, ["", "tested", "default", "asymptotic"], rows)
    return all(3.5 <= float(row[2]) <= 6.5 for row in rows)


def main() -> int:
    parts = {part.__name__: part for part in (speed, maxima, levels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--models", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--resamples", type=int, default=99)
    parser.add_argument("--r", default=shutil.which("Rscript"), metavar="RSCRIPT")
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    print(machine())
    met = [part(arguments) for name, part in parts.items() if arguments.only in (None, name)]
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
