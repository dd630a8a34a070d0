"""A batch of Weibull fits beside SciPy, lifelines and SurPyval: python -m bench.weibull

Those two are not dependencies: ``pip install lifelines surpyval`` first, or they are left out.
"""

import argparse
import importlib.metadata
import importlib.util
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats

import bbsjax as bj
from bench.measure import machine, show
from tests.reference.users_models import MyWeibull

SAME = 1e-3  # log-likelihoods closer than this are at the same maximum

# From samples as rows, and flags for their censored values, to a shape and a scale for each.
Fitter = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _ours(model: object, **options: object) -> Fitter:
    def fit(x: np.ndarray, censored: np.ndarray) -> np.ndarray:
        result = bj.fit(x, model, censored=censored if censored.any() else None, **options)
        return np.column_stack([*result.params.values()])

    return fit


def _scipy(x: np.ndarray, censored: np.ndarray) -> np.ndarray:
    samples = map(stats.CensoredData.right_censored, x, censored) if censored.any() else x
    return np.array([stats.weibull_min.fit(sample, floc=0)[::2] for sample in samples])


def _lifelines(x: np.ndarray, censored: np.ndarray) -> np.ndarray:
    from lifelines import WeibullFitter

    fits = (WeibullFitter().fit(sample, ~flags) for sample, flags in zip(x, censored, strict=True))
    return np.array([(fit.rho_, fit.lambda_) for fit in fits])


def _surpyval(x: np.ndarray, censored: np.ndarray) -> np.ndarray:
    from surpyval import Weibull

    return np.array([Weibull.fit(sample, flags).params[::-1] for sample, flags in zip(x, 1 * censored, strict=True)])


OURS = {'bj.fit(x, "weibull")': _ours("weibull"), "a user's model": _ours(MyWeibull)}
OURS["a user's model, starts=1"] = _ours(MyWeibull, starts=1)
RIVALS = {"scipy": _scipy, "lifelines": _lifelines, "surpyval": _surpyval}


def _loglik(x: np.ndarray, censored: np.ndarray, params: np.ndarray) -> np.ndarray:
    law = stats.weibull_min(params[:, :1], scale=params[:, 1:])
    return np.where(censored, law.logsf(x), law.logpdf(x)).sum(1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=50_000)
    parser.add_argument("--shared", type=int, default=200, help="the first samples, which the rivals fit one by one")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rng, shared = np.random.default_rng(0), arguments.shared
    lives, ends = 100 * rng.weibull(2, (2, arguments.samples, 50))
    present = [name for name in RIVALS if importlib.util.find_spec(name)]
    contenders = [(name, fit, arguments.samples) for name, fit in OURS.items()]
    contenders += [(f"{name} {importlib.metadata.version(name)}", RIVALS[name], shared) for name in present]
    agree = True
    for title, end in {"Complete": np.inf, "30% censored": ends * np.sqrt(7 / 3)}.items():
        x, censored, costs, logliks = np.minimum(lives, end), lives > end, [], []
        for _, fit, count in contenders:
            fit(*(values[: 2 if count == shared else count] for values in (x, censored)))  # to import or compile
            begun = time.process_time()
            params = fit(x[:count], censored[:count])
            costs.append((time.process_time() - begun) / count)
            logliks.append(_loglik(x[:shared], censored[:shared], params[:shared]))
        gaps = np.max(np.max(logliks, axis=0) - logliks, axis=1)
        agree &= bool(gaps.max() < SAME)
        rows = [
            [name, f"{cost * 1e6:,.1f}", f"{cost / costs[0]:,.1f}", f"{gap:.0e}"]
            for (name, *_), cost, gap in zip(contenders, costs, gaps, strict=True)
        ]
        headers = ["", "CPU microseconds a fit", "times the first", "most below the best log-likelihood"]
        show(f"{title}, n = 50. {machine()}", headers, rows)
    return int(not agree)


if __name__ == "__main__":
    raise SystemExit(main())
