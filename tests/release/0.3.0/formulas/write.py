"""What release 0.3.0 ran to write the files beside this one: regressions whose formulas now mean something else."""

import json
from functools import partial
from pathlib import Path

import numpy as np

import bbsjax as bj

HERE = Path(__file__).parent
LIFE, COUNT, V = np.loadtxt(
    HERE.parents[2] / "data" / "covariates" / "counted_spline.csv", delimiter=",", skiprows=1, unpack=True
)
TABLE = {"v": V, "T": 300 + 7.0 * (np.arange(24) % 5), "batch": np.arange(24) % 3}
AT = {"v": [1.1, 1.9, 2.95], "T": [301, 310, 327], "batch": [2, 0, 1]}


def fits():
    fit = partial(bj.fit, model="lognormal", covariates=TABLE)
    some_zero = np.where(np.arange(24) > 20, 0, COUNT)
    own = {"v": np.stack([V, 0.8 * V + 0.5])}
    return {
        "counted spline": fit(LIFE, weights=COUNT, formula="bs(v, df=5)"),
        "counts of 0": fit(LIFE, weights=some_zero, formula="poly(v, 2) + scale(T) + C(batch)"),
        "pooled batch": fit(np.stack([LIFE, LIFE[::-1]]), covariates=own, formula="center(v)"),
        "dropped square": fit(LIFE, formula="log(v) + log(v)**2"),
        "nested numbers": fit(LIFE, formula="v/T - batch"),
    }


def studies(folder):
    """Each is a call that runs or resumes one in its own part of the folder."""
    simulate = partial(bj.simulate, bj.Lognormal(0.5, 1), 24, 8)
    counted = partial(bj.fit, model="lognormal", weights=COUNT)
    design = {"covariates": {"v": V.tolist()}, "formula": "center(v)"}
    plain = {"fit": partial(bj.fit, model="lognormal")}
    return {
        "own_design": partial(simulate, run={"fit": partial(counted, **design)}, out=folder / "own_design"),
        "counted": partial(simulate, run={"fit": counted}, **design, out=folder / "counted"),
        "unchanged": partial(simulate, run=plain, **design, out=folder / "unchanged"),
        "square": partial(simulate, run=plain, **design | {"formula": "v + v**2"}, out=folder / "square"),
    }


if __name__ == "__main__":
    assert bj.__version__ == "0.3.0"
    stored = {name: {"fit": fit.to_dict(), "medians": fit.at(AT).ppf(0.5).tolist()} for name, fit in fits().items()}
    (HERE / "fits.json").write_text(json.dumps(stored) + "\n")
    for study in studies(HERE).values():
        study()
