"""How long a report takes, and how often its promise holds: python -m bench.reports {speed,promise} ..."""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import bbsjax as bj
from bbsjax.models.registry import entry_for
from bbsjax.readers.columns import Column
from bbsjax.report.findings import Answer
from bbsjax.report.parts import side_by_side
from bbsjax.report.questions import Questions
from bench.measure import machine, seconds, show

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLES = [
    "adhesive",
    shlex.join([str(DOCS / "fatigue.csv")]),
    shlex.join([str(DOCS / "inspections.csv"), "--column=from", "--upper=to", "--count=parts"]),
    shlex.join([str(DOCS / "sn.csv"), "--column=kilocycles", "--formula=log(stress) + lot"]),
]
LAWS = {
    "weibull": bj.Weibull(2.0, 1.0),
    "lognormal": bj.Lognormal(0.5, 1.0),
    "bbs": bj.BBS(0.5, 1.0, -1.0),
    "mixture": bj.BSMixture(0.25, 0.2, 1.0, 0.3, 3.0),
}
SAMPLES = 500
SHARE = 0.1
CENSORED = 0.2


def _times(words: list[str]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bbsjax", "report", *words, "--out", str(Path(folder, "report.html"))]
        env = os.environ | {"BBSJAX_CACHE": folder}
        cold, cached = (seconds(subprocess.run, command, env=env, check=True, capture_output=True) for _ in range(2))
    return [Path(words[0]).name, f"{cold:.1f}", f"{cached:.1f}"]


def speed(reports: list[str]) -> None:
    """Each is a file with its options, as one quoted word."""
    rows = [_times(shlex.split(report)) for report in reports or EXAMPLES]
    show("bbsjax report", ["", "with an empty cache, s", "again, s"], rows)


def _bounds(law: bj.Model, x: np.ndarray, questions: Questions) -> tuple[float, float, float]:
    """The promised bound, that of the chosen model alone, and that of the true one."""
    stop = float(law.ppf(1 - CENSORED))
    column = Column("life", np.minimum(x, stop), 0, censored=x > stop)
    name = entry_for(type(law)).name
    with side_by_side(repeats=SAMPLES) as parts:
        answer = Answer(column, questions, parts)
        told = answer if name in answer.by_model else Answer(column, questions._replace(models=(name,)), parts)
    each = answer.bounds, answer.by_model[answer.chosen].bounds, told.by_model[name].bounds
    return tuple(bounds.lives[0, 0] for bounds in each)


def promise(names: list[str], samples: int = SAMPLES, n: int = 60, resamples: int = 99, seed: int = 29) -> None:
    """A missing bound does not hold."""
    rows = []
    for name in names or LAWS:
        law = LAWS[name]
        bounds = []
        for index, x in enumerate(law.sample((samples, n), seed=seed)):
            bounds.append(_bounds(law, x, Questions(lives=(SHARE,), resamples=resamples, seed=seed + 1 + index)))
        promised, _, of_the_truth = np.transpose(bounds)
        rates = [f"{100 * np.mean(each <= law.ppf(SHARE)):.1f}" for each in np.transpose(bounds)]
        rows.append([repr(law), *rates, f"{100 * np.nanmedian(1 - promised / of_the_truth):.1f}"])
        print(*rows[-1], flush=True)
    title = f"95% bounds on the 10% life that hold, in %: {samples:,} samples of {n}, {resamples} resamples"
    show(title, ["law", "promised", "the chosen model's", "the true model's", "median shortening, %"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "promise"])
    parser.add_argument("cases", nargs="*", help=f"for speed, files with their options; for promise, {', '.join(LAWS)}")
    arguments = parser.parse_args()
    print(machine())
    {"speed": speed, "promise": promise}[arguments.part](arguments.cases)
