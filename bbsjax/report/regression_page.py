"""The words, tables and plots of a regression's report."""

from functools import partial

from bbsjax.models.registry import MODELS
from bbsjax.output.pages import render_page
from bbsjax.output.plots.regression import draw_stress_life
from bbsjax.output.plots.residuals import residuals
from bbsjax.output.text.formatting import level_text, listed, number, printable, rounded, setting_text
from bbsjax.output.text.modes import modes_verdict
from bbsjax.report import words
from bbsjax.report.blocks import Table, comparison, interval_text, picture_of
from bbsjax.report.choice import LEVEL, UNDECIDED
from bbsjax.report.regression import RegressionFindings

_MOST_PLOTTED = 6  # covariates


def opening(findings: RegressionFindings) -> list[str]:
    """The lives are those that were asked for, or else that at the low end of what was tested."""
    sentences = [*words.best_fit(findings), *_effects(findings)]
    for life in [life for life in findings.lives if life.share == 0.1][: findings.asked or 1]:
        start = f"At {setting_text(life.setting)}, the"
        sentences += words.tenth_life(life.value, life.interval, life.lower_bound, start)
        sentences += [f"Note that {life.beyond}"] if life.beyond else []
    return sentences + words.few_failures(findings)


def _effects(findings: RegressionFindings) -> list[str]:
    pvalues = {printable(term): test.pvalue for term, test in findings.tests.items()}
    found = {
        "Life depends on {}.": [f"{term} (p = {p:.2g})" for term, p in pvalues.items() if p <= LEVEL],
        "There is no clear effect of {}.": [f"{term} (p = {p:.2g})" for term, p in pvalues.items() if p > LEVEL],
    }
    return [form.format(listed(terms)) for form, terms in found.items() if terms]


def render(findings: RegressionFindings, source: str) -> str:
    fit, names = findings.fits[findings.chosen], [*findings.design.covariates][:_MOST_PLOTTED]
    captions = {
        "normal": "The residuals against normal quantiles. If the model fits, they lie along the line.",
        None: "The residuals against the fitted median. A funnel would mean that the scatter changes with life.",
    } | {
        name: f"The residuals against {printable(name)}. A pattern would mean that a term is missing." for name in names
    }
    checks = [picture_of(None, partial(residuals, fit, a, seed=findings.seed), text) for a, text in captions.items()]
    draw = partial(draw_stress_life, fit, findings.sweep, findings.band)
    return render_page(
        "bbsjax.report",
        "regression.html",
        findings=findings,
        source=source,
        opening=opening(findings),
        chosen=MODELS[findings.chosen].full_name,
        comparison=comparison(findings),
        curve=picture_of(findings.column.name, draw, "The lives, with the fitted median and 10% life.", width=6),
        lives=_lives(findings),
        estimates=_estimates(findings),
        checks=checks,
        modes=findings.bimodality and modes_verdict(findings.bimodality),
        scheme=words.scheme(findings.sample),
        undecided=UNDECIDED,
    )


def _lives(findings: RegressionFindings) -> Table:
    names = [*findings.design.covariates]
    rows = [
        [
            ", ".join(level_text(life.setting[name]) for name in names) + " *" * bool(life.beyond),
            *(f"{life.share:.0%}", rounded(life.value), interval_text(life.interval), rounded(life.lower_bound)),
        ]
        for life in findings.lives
    ]
    return Table([printable(", ".join(names)), "Failed", "Life", "95% interval", "95% lower bound"], rows)


def _estimates(findings: RegressionFindings) -> Table:
    fit, tests = findings.fits[findings.chosen], findings.tests
    rows = [
        [
            *(printable(name), rounded(value, 5), rounded(fit.se[name], 3), interval_text(findings.intervals[name])),
            number(tests[name].pvalue, ".2g") if name in tests else "",
        ]
        for name, value in fit.params.items()
    ]
    return Table(["Parameter", "Estimate", "SE", "95% interval", "p"], rows)
