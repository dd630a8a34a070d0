"""The analytic corrections against simulation, and their cold start: python -m bench.corrections [PART ...]"""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import quad

import bbsjax as bj
from bench.measure import in_new_process, machine, peak_megabytes, seconds, show
from tests.models.examples import StudentBS

THREE = StudentBS(alpha=0.5, beta=1.0, nu=2.0)


def mean(values: np.ndarray, form: str = ".3f") -> str:
    return f"{values.mean():{form}} ({values.std() / np.sqrt(values.size):{form}})"


def small(replications: int = 10_000, n: int = 15, resamples: int = 199) -> None:
    biases, levels = [], []
    for law in (bj.BS(0.5, 1.0), bj.Weibull(2.0, 1.0)):
        model, x = type(law), law.sample((replications, n), seed=1)
        result = bj.fit(x, model)
        corrections = result.bias("cox-snell"), result.bias("bootstrap", resamples)
        for name, truth in law.params.items():
            errors = [result.params[name] - truth - bias for bias in (0, *(one[name] for one in corrections))]
            biases.append([f"{law!r}: {name}", *(mean(100 * error / truth, ".2f") for error in errors)])
            test = partial(bj.lr_test, x, {name: truth}, model=model, n_resamples=resamples)
            pvalues = [test(method=method).pvalue for method in ("asymptotic", "lawley", "bootstrap")]
            assert not np.isnan(pvalues).any()
            levels.append([biases[-1][0], *(mean(100.0 * (p <= 0.05), ".2f") for p in pvalues)])
    about = f"{replications:,} samples of {n}, {resamples} resamples; Monte Carlo errors in brackets"
    show(f"Bias, in percent of the truth: {about}", ["estimate", "uncorrected", "Cox-Snell", "bootstrap"], biases)
    show("True nulls rejected at 5%, in percent", ["null", "asymptotic", "Lawley", "bootstrap"], levels)


def _blocks(replications: int, n: int, seed: int) -> Any:
    """Samples, their fits and their scores at the truth."""
    for block in range(replications * n // 2_000_000):
        rng = np.random.default_rng([seed, block])
        x = THREE.beta * np.exp(2 * np.arcsinh(THREE.alpha * rng.standard_t(THREE.nu, (2_000_000 // n, n)) / 2))
        result = bj.fit(x, StudentBS, starts=1)
        assert np.isin(result.status, ("ok", "limit")).all()
        yield x, result, bj.score(THREE, x)


def three_bias(replications: int = 10_000, n: int = 4000) -> None:
    """The estimate's first-order term has mean 0. Taking it away leaves the bias, with far less noise."""
    inverse, truth = np.linalg.inv(THREE.fisher_information()), np.array([*THREE.params.values()])
    errors = np.concatenate(
        [
            n * (np.array([*fit.params.values()]).T - truth) - score @ inverse
            for _, fit, score in _blocks(replications, n, 1)
        ]
    )
    rows = [
        [name, f"{b:.3f}", mean(e)] for (name, b), e in zip(bj.cox_snell_bias(THREE, 1).items(), errors.T, strict=True)
    ]
    show(
        f"n times the bias: {len(errors):,} samples of {n:,} from {THREE!r}",
        ["estimate", "expansion", "simulated"],
        rows,
    )


def three_factor(replications: int = 100_000, n: int = 200) -> None:
    """Likewise the score statistic at the truth, whose mean is exactly q, is taken from W."""
    information, excess = THREE.fisher_information(), {"alpha": [], "alpha, beta, nu": []}

    def quadratic(score: np.ndarray, places: list[int]) -> np.ndarray:
        inverse = np.linalg.inv(n * information[np.ix_(places, places)])
        return np.einsum("ri,ij,rj->r", score[:, places], inverse, score[:, places])

    for x, full, score in _blocks(replications, n, 2):
        restricted = bj.fit(x, StudentBS, starts=1, fixed={"alpha": THREE.alpha})
        whole = quadratic(score, [0, 1, 2])
        excess["alpha"].append(2 * (full.loglik - restricted.loglik) - (whole - quadratic(score, [1, 2])))
        excess["alpha, beta, nu"].append((2 * (full.loglik - bj.log_likelihood(THREE, x)) - whole) / 3)
    rows = [
        [names, f"{bj.bartlett_factor(THREE, 1, names.split(', ')) - 1:.3f}", mean(n * np.concatenate(values))]
        for names, values in excess.items()
    ]
    show(f"n (E W / q - 1): {replications:,} samples of {n}", ["tested", "expansion", "simulated"], rows)


def _first_factor() -> float:
    start = time.process_time()
    bj.bartlett_factor(THREE, 20, ["alpha"])
    return time.process_time() - start


def cold() -> None:
    start = time.perf_counter()
    taken = in_new_process(_first_factor)
    rows = [["the call, CPU", f"{taken:.1f}"], ["the whole process, clock", f"{time.perf_counter() - start:.1f}"]]
    show("The first Bartlett factor of a three-parameter model, with no cache", ["time", "seconds"], rows)


DESIGN = {f"x{term}": np.random.default_rng([28, term]).random(20) for term in range(1, 5)}
BS, WEIBULL, BETA = bj.BS(0.5, 1.0), bj.Weibull(2.0, 1.0), bj.Beta(0.4, 30.0)
CELLS = [(BS, "one"), (BS, "two"), (WEIBULL, "one"), (WEIBULL, "two"), (BETA, "one")]
EFFECTS = {"x1": 1.0, "x2": -1.0}
NULLS = {"one": {"x4": 0.0}, "two": {"x3": 0.0, "x4": 0.0}}


def _cell(law: bj.Model, null: dict[str, float], methods: tuple[str, ...], replications: int) -> bj.SimulationResult:
    test = partial(bj.lr_test, null=null, model=type(law), n_resamples=19)
    run = {method: partial(test, method=method) for method in methods}
    return bj.simulate(law, 20, replications, seed=28, run=run, covariates=DESIGN, coefficients=EFFECTS, levels=[0.05])


def levels(replications: int = 10_000) -> None:
    """19 resamples are the fewest with which a bootstrap can reject at 5%. More would add only to its power."""
    methods = "asymptotic", "lawley", "skovgaard", "bootstrap"
    rows = []
    for law, count in CELLS:
        columns = _cell(law, NULLS[count], methods, replications).columns
        pvalues = [columns[f"{method}.pvalue"] for method in methods]
        rates = [f"{100 * np.mean(each <= 0.05):.2f}" for each in pvalues]
        rows.append([repr(law), count, *rates, np.isnan(pvalues).sum()])
        print(*rows[-1], flush=True)
    title = f"True nulls rejected at 5%, in percent: {replications:,} samples of 20, with five coefficients"
    show(title, ["law", "tested", *methods, "no p-value"], rows)


def censored() -> None:
    """The expansion leaves out a term of order 1 / n, which so many samples show at the smaller size."""
    _censored(400_000, 200)
    _censored(40_000, 2000)


def _censored(replications: int, n: int) -> None:
    """The estimate's and the statistic's leading terms have known means, and are taken away to cut the noise."""
    law = bj.Weibull(2.0, 1.0)
    load = np.linspace(0, 1, n)
    design = {"covariates": {"load": load}, "coefficients": {"load": -0.5}}
    terms = np.column_stack([np.ones(n), load])
    truth = np.array([2.0, 0.0, -0.5])
    # The information, from the law of the standardised log life z, which is censored at each unit's own limit.
    limits = -2 * terms @ truth[1:]

    def moment(function: Any) -> np.ndarray:
        return np.array([quad(lambda z: function(z) * np.exp(z - np.exp(z)), -60, limit)[0] for limit in limits])

    failing, first, second = (moment(lambda z, power=power: (1 + z) ** power) for power in range(3))
    cross = -first @ terms
    information = np.block([[second.sum() / 4, cross], [cross[:, None], 4 * terms.T @ (failing[:, None] * terms)]])

    def excesses(x: bj.Lifetimes, covariates: Any) -> dict[str, np.ndarray]:
        failed = np.isfinite(x.upper)
        z = 2 * (np.log(x.lower) - terms @ truth[1:])
        score = np.column_stack([(failed * (1 + z) - z * np.exp(z)).sum(axis=1) / 2, 2 * (np.exp(z) - failed) @ terms])
        steps = np.linalg.solve(information, score.T).T
        of_nuisance = (score[:, :2] * np.linalg.solve(information[:2, :2], score[:, :2].T).T).sum(axis=1)
        full, restricted = (bj.fit(x, "weibull", covariates=covariates, fixed=held) for held in (None, {"load": -0.5}))
        errors = np.transpose(list(full.params.values())) - truth - steps
        excess = 2 * (full.loglik - restricted.loglik) - ((score * steps).sum(axis=1) - of_nuisance)
        return {f"bias of {name}": n * error for name, error in zip(full.params, errors.T, strict=True)} | {
            "E W - 1": n * excess
        }

    study = bj.simulate(law, n, replications, seed=28, run={"n times": excesses}, censoring=1.0, **design)
    expected = [*bj.cox_snell_bias(law, n, censoring=1.0, **design).values()]
    expected.append(bj.bartlett_factor(law, n, ["load"], censoring=1.0, **design) - 1)
    outputs = [name for name in study.columns if name != "replication"]
    rows = [
        [name, f"{n * value:.3f}", mean(study.columns[name])] for name, value in zip(outputs, expected, strict=True)
    ]
    show(f"A Weibull regression, stopped at 1: {replications:,} samples of {n}", ["", "expansion", "simulated"], rows)


def _cold_cell() -> tuple[float, float]:
    return seconds(_cell, BS, NULLS["one"], ("asymptotic", "lawley", "skovgaard"), 10_000), peak_megabytes()


def _large_factor() -> tuple[float, float]:
    rng = np.random.default_rng(0)
    covariates = {f"x{term}": rng.random(500) for term in range(24)}
    formula = {"beta": " + ".join(covariates), "alpha": "x0 + x1 + x2 + x3"}
    options = {"covariates": covariates, "formula": formula, "coefficients": {"alpha~x0": 0.5}}
    return seconds(bj.bartlett_factor, bj.BS(0.5, 1.0), 500, ["beta~x1"], **options), peak_megabytes()


def scale() -> None:
    jobs = {"10,000 BS regressions, with both corrections": _cold_cell, "30 coefficients and 500 rows": _large_factor}
    rows = [[name, *(f"{figure:.0f}" for figure in in_new_process(job))] for name, job in jobs.items()]
    show("With no cache", ["job", "seconds", "peak MB"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (small, three_bias, three_factor, cold, levels, censored, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; all by default")
    print(machine())
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
