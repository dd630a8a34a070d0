"""A fit as a readable table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.inference.fitting.diagnosis import fault_at, limit_words
from bbsjax.inference.fitting.result import STATUS_NAMES, FitResult, fit_of
from bbsjax.models.base import spec
from bbsjax.models.registry import title
from bbsjax.output.text.formatting import listed, number, printable
from bbsjax.solvers.problem import MOST_MAXIMA

_PENALTIES = {
    "none": "maximum likelihood",
    "modified-jeffreys": "modified Jeffreys penalty",
    "jeffreys": "Jeffreys penalty",
    "alpha-ratio": "penalty on the ratio of the alphas",
    "function": "the user's penalty",
}


def describe_groups(result: FitResult, heading: str, labels: Sequence[str]) -> str:
    """A batch, with a row for each of its samples."""
    headers, rows = group_table(result, heading, labels)
    blocks = (
        describe_estimator(result.model, fit_of(result).options),
        table(rows, headers),
        "\n".join(group_notes(result, labels)),
    )
    return "\n\n".join(filter(None, blocks))


def group_notes(result: FitResult, labels: Sequence[str]) -> list[str]:
    """Why each group that is not a success is not."""
    notes = []
    for place in np.flatnonzero(~result.success).tolist():
        limit = fit_of(result).solution.limit[place]
        why = (
            f"no finite maximum; the supremum is at {limit_words(fit_of(result), place)}"
            if limit
            else fault_at(fit_of(result).batch, place, fit_of(result).problem)
        )
        notes.append(f"{printable(labels[place])}: {why or 'the solver did not converge'}.")
    return notes


def group_table(result: FitResult, heading: str, labels: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    columns = {"n": [f"{n:,.10g}" for n in result.n]}
    columns |= {kind: [f"{n:,.10g}" for n in counts] for kind, counts in kinds_of(fit_of(result).batch).items()}
    for name, values in result.params.items():
        columns |= {
            name: [number(v, ".6g") for v in values],
            f"SE({name})": [number(v, ".3g") for v in result.se[name]],
        }
    columns |= {"log-likelihood": [number(value, ".4f") for value in result.loglik], "status": list(result.status)}
    return [printable(heading), *columns], [
        list(row) for row in zip(map(printable, labels), *columns.values(), strict=True)
    ]


def kinds_of(batch: Batch) -> dict[str, np.ndarray]:
    """For each way in which some value is incomplete, how many of each sample's are."""
    counts = np.zeros((4, batch.count))
    if not batch.uncensored:
        batch.check_unchanged()
    for group in (group for group in batch.groups if not group.data.uncensored):
        data = group.rows(slice(None))
        within, from_new = data.failed & ~data.exact, data.part("lower") == 0
        flags = data.part("censored"), within & from_new, within & ~from_new, data.part("entry") > 0
        counts[:, group.places] = np.sum(data.counts[None] * np.array(flags), axis=2)
    names = "right-censored" if counts[1:3].any() else "censored", "left-censored", "in an interval", "entered late"
    return {name: totals for name, totals in zip(names, counts, strict=True) if totals.any()}


def summarise(result: FitResult) -> str:
    estimator = describe_estimator(result.model, fit_of(result).options)
    return _batch(result, estimator) if fit_of(result).batch.shape else _single(result, estimator)


def describe_estimator(model: str, options: dict[str, Any]) -> str:
    strength = f" of strength {options['strength']:g}" if options["strength"] != 1 else ""
    return f"{title(model)} {'regression' if 'terms' in options else 'fit'}, {_PENALTIES[options['penalty']]}{strength}"


def table(rows: list[list[str]], headers: list[str]) -> str:
    from tabulate import tabulate  # slow to import

    align = ["left"] + ["right"] * (len(rows[0]) - 1)
    return tabulate(rows, headers, tablefmt="simple" if headers else "plain", disable_numparse=True, colalign=align)


def _single(result: FitResult, estimator: str) -> str:
    problem, rows = fit_of(result).problem, []
    kinds = listed([f"{count:,.10g} {kind}" for kind, (count,) in kinds_of(fit_of(result).batch).items()])
    for (name, value), se in zip(result.params.items(), result.se.values(), strict=True):
        # A tight sample needs more digits, or its beta would be rounded by more than its standard error.
        digits = int(np.clip(np.log10(abs(value) / se + 1) + 3, 6, 15)) if se > 0 and np.isfinite(value) else 6
        error = "fixed" if name in problem.fixed else "-" if np.isnan(se) else f"{se:.6g}"
        rows.append([printable(name), f"{value:.{digits}g}", error])
    criteria = {"log-likelihood": result.loglik, "penalised": result.objective, "AIC": result.aic, "BIC": result.bic}
    if problem.penalty.kind == "none":
        del criteria["penalised"]
    blocks = [
        f"{estimator}, n = {result.n:,.10g}" + (f", of which {kinds}" if kinds else ""),
        table(rows, ["parameter", "estimate", "std. error"]),
        table([*([label, f"{value:.4f}"] for label, value in criteria.items()), ["status", result.status]], []),
        "\n".join(fit_notes(result)),
    ]
    return "\n\n".join(filter(None, blocks))


def fit_notes(result: FitResult) -> list[str]:
    """What a reader must know of one sample's fit."""
    free, notes = fit_of(result).problem.free, []
    if (problem := fit_of(result).problem).terms:
        notes.append(f"log({spec(problem.entry.model).scale}) is the sum of each term times its coefficient.")
    if result.status == "limit":
        notes.append(f"No finite maximum: the supremum is at {limit_words(fit_of(result), 0)}.")
    if result.status == "not_converged":
        notes.append("The solver did not converge, so these are not the estimates, only where it stopped.")
    if (count := result.n_maxima or 0) > 1:
        found = f"{count} or more" if count >= MOST_MAXIMA else count
        notes.append(f"The starts found {found} local maxima, of which this is the best. More starts may find others.")
    if result.on_kink and (kinked := fit_of(result).problem.spec.kinked) in free:
        notes.append(f"{kinked} is one of the observations: the maximum is on a kink of the likelihood.")
    if result.on_kink and {*problem.terms} & {*free}:
        notes.append("The fitted scale passes through an observation: the maximum is on a kink of the likelihood.")
    if result.success and any(np.isnan(result.se[name]) for name in free):
        notes.append("No standard errors: the information is infinite, or not positive definite.")
    elif result.cov_fallback:
        notes.append("The standard errors leave out the penalty's curvature, which makes the information indefinite.")
    return notes


def _batch(result: FitResult, estimator: str) -> str:
    """Without standard errors, which a large batch computes only when asked."""
    heading = f"{estimator}, {fit_of(result).batch.count:,} samples"
    if not fit_of(result).batch.count:
        return heading
    low, high = np.min(result.n), np.max(result.n)
    heading += f" of n = {low:,.10g}" + (f" to {high:,.10g}" if high > low else "")
    counts = np.bincount(fit_of(result).solution.status.ravel(), minlength=len(STATUS_NAMES))
    blocks = [
        heading,
        "status: " + ", ".join(f"{c:,} {name}" for name, c in zip(STATUS_NAMES, counts, strict=True) if c),
    ]
    if result.n_maxima is not None and (several := np.sum(result.n_maxima > 1)):
        blocks.append(f"The starts found several local maxima in {several:,} of the samples.")
    if result.success.any():
        rows = [
            [printable(name), *(f"{q:.6g}" for q in np.quantile(values[result.success], [0.025, 0.5, 0.975]))]
            for name, values in result.params.items()
        ]
        blocks.append(table(rows, ["among the ok fits", "2.5%", "median", "97.5%"]))
    return "\n\n".join(blocks)
