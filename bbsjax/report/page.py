"""A report's tables, and its one HTML page, which needs no other file."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.result import FitResult
from bbsjax.models.registry import title
from bbsjax.output.pages import render_page
from bbsjax.output.plots.view import extent
from bbsjax.output.text.fits import incomplete_counts
from bbsjax.output.text.formatting import number, percent, printable, rounded
from bbsjax.output.text.groups import group_table
from bbsjax.output.text.modes import modes_verdict
from bbsjax.report import evidence, pictures, words
from bbsjax.report.bounds import Figures
from bbsjax.report.choice import FAR_BEHIND, Verdict
from bbsjax.report.findings import Findings
from bbsjax.report.models import explain_parameters, explain_titles

_VERDICTS = {
    Verdict.ACCEPTED: "accepted",
    Verdict.REJECTED: "rejected",
    Verdict.FAR_BEHIND: "far behind",
    Verdict.UNFITTED: "no fit",
}


class PageTable(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


def render(findings: Findings, source: str, by: str, account: str) -> str:
    """The page. It begins with what needs only the answer, while the rest is being computed.

    ``account`` says how the file was read.
    """
    return render_page(
        "bbsjax.report",
        "page.html",
        source=source,
        account=account,
        evidence_pictures=pictures.evidence_pictures(findings),
        stress_life=pictures.stress_life_picture(findings),
        main_picture=pictures.main_picture(findings),
        findings=findings,
        answer=words.answer(findings),
        answers=_answers(findings, by),
        unit=words.unit_of(findings.column),
        basis=words.basis(findings),
        cautions=[*findings.column.notes, *words.cautions(findings), *filter(None, [words.rounding(findings)])],
        level=words.level_text(findings.questions.level),
        by_model=_by_model(findings, by),
        comparison=_comparison(findings),
        far_behind=FAR_BEHIND,
        title_meanings=explain_titles(findings.choice.records),
        reasons=evidence.reasons(findings),
        candidates=evidence.candidates(findings),
        modes=findings.modes and modes_verdict(findings.modes),
        chosen=title(findings.chosen),
        estimates=_estimates(findings),
        parameter_meanings=explain_parameters(findings.chosen),
        groups=findings.groups and group_table(findings.groups.fit, by, findings.groups.labels),
        description=_description(findings),
        method=evidence.method(findings),
        scheme=evidence.scheme(findings.choice.sample),
    )


def _questions(findings: Findings) -> Iterator[tuple[list[str], Callable[..., str]]]:
    """For each row of a table of answers: the cells that label it, and a way to show its entry in some figures."""
    questions = findings.questions
    for row, setting in enumerate(findings.settings):
        labels = [words.setting_label(findings, setting) + " *" * bool(setting.beyond)] if setting.covariates else []
        for column, share in enumerate(questions.shares):

            def life(figures: Figures, is_bound: bool = True, at: tuple[int, int] = (row, column)) -> str:
                return words.life_text(figures.lives[at], is_bound)

            yield [*labels, f"{words.level_text(share)}\N{NO-BREAK SPACE}life"], life
            labels = [""] * len(labels)
        for column, time in enumerate(questions.times):

            def surviving(figures: Figures, is_bound: bool = True, at: tuple[int, int] = (row, column)) -> str:
                return words.share_text(figures.surviving[at], is_bound)

            yield [*labels, f"Reaching {rounded(time, 9)}"], surviving


def _stub_headers(findings: Findings, by: str) -> list[str]:
    setting = [printable(by) if findings.is_by_group else "Setting"] if findings.design else []
    return [*setting, ""]


def _answers(findings: Findings, by: str) -> PageTable:
    rows = [[*labels, text(findings.estimates, False), text(findings.bounds)] for labels, text in _questions(findings)]
    bound = f"{words.level_text(findings.questions.level)} lower bound"
    return PageTable([*_stub_headers(findings, by), "Best estimate", bound], rows)


def _by_model(findings: Findings, by: str) -> PageTable:
    columns = [*(found.bounds for found in findings.by_model.values()), findings.model_free]
    rows = [[*labels, *map(text, columns)] for labels, text in _questions(findings)]
    return PageTable([*_stub_headers(findings, by), *map(title, findings.by_model), "No model"], rows)


def _comparison(findings: Findings) -> PageTable:
    choice = findings.choice
    rows = []
    for model in sorted(choice.records, key=choice.aic):
        result = FitResult(choice.records[model])
        verdict = choice.verdict(model)
        criteria = ["-", "-"] if verdict is Verdict.UNFITTED else [f"{result.loglik:,.2f}", f"{result.aic:,.2f}"]
        pvalue = number(choice.goodness[model].pvalue, ".2g") if model in choice.goodness else "-"
        rows.append([title(model), *criteria, pvalue, _VERDICTS[verdict]])
    return PageTable(["Model", "Log-likelihood", "AIC", "p", "Verdict"], rows)


def _estimates(findings: Findings) -> PageTable:
    errors = findings.standard_errors
    params = findings.fit.params
    rows = [
        [words.term_text(findings, name), rounded(value, 5), rounded(errors[name], 3)] for name, value in params.items()
    ]
    return PageTable(["Parameter", "Estimate", "Standard error"], rows)


def _description(findings: Findings) -> PageTable:
    sample = findings.choice.sample
    empirical = findings.empirical
    batch = findings.fit.batch

    counts = {"Values": sample.weights.sum()}
    if sample.censored.any():
        counts["Failures"] = findings.choice.failures
    if (sample.failed & ~sample.exact).any() and sample.exact.any():
        counts["Exact"] = sample.weights[sample.exact].sum()
    counts |= {kind.capitalize(): count for kind, (count,) in incomplete_counts(batch).items()}
    rows = [[label, f"{count:,.0f}"] for label, count in counts.items()]

    if findings.design:
        return PageTable([], rows)

    by = "" if batch.complete else f", by {empirical.name}"
    if empirical.start:
        by += f", given survival to {rounded(empirical.start)}"
    bound = "" if sample.lower is None else " bound"
    low, high = extent(sample)
    rows.append([f"Smallest{bound}", rounded(low, 5)])
    rows.append([f"Median{by}", _data_quantile(empirical.quantile(0.5), 5, "not reached")])
    rows.append([f"Largest{bound}", rounded(high, 5)])
    share_failed = empirical.cdf.max(initial=0)
    if share_failed < 1:
        rows.append([f"Failed by {rounded(empirical.end)}{by}", percent(share_failed)])
    if batch.complete:  # any other values would bias the moments
        rows += [[label, rounded(value, 5)] for label, value in _moments(sample).items()]
    return PageTable([], rows)


def _moments(sample: Observations) -> dict[str, float]:
    unit = sample.x[-1]  # the largest value, so that no power overflows
    x = sample.x / unit
    n = sample.weights.sum()
    mean = np.average(x, weights=sample.weights)
    m2, m3, m4 = (np.average((x - mean) ** power, weights=sample.weights) for power in (2, 3, 4))
    return {
        "Mean": mean * unit,
        "Standard deviation": np.sqrt(m2 * n / (n - 1)) * unit,
        "Skewness": round(m3 / m2**1.5, 3),
        "Kurtosis": round(m4 / m2**2, 3),
    }


def _data_quantile(ends: tuple[float, float], digits: int, missing: str) -> str:
    """A quantile of the data, which they may place only within an interval."""
    low, high = ends
    if np.isnan(low):
        return missing
    if rounded(low, digits) == rounded(high, digits):
        return rounded(high, digits)
    if low == 0:
        return f"below {rounded(high, digits)}"
    return f"{rounded(low, digits)} to {rounded(high, digits)}"
