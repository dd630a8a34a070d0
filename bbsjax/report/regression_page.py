"""The words, tables and plots of a regression's report."""

from functools import partial

from bbsjax.output.plots.regression import draw_stress_life
from bbsjax.output.plots.residuals import residuals
from bbsjax.output.text.formatting import level_text, listed, number, printable, rounded, setting_text
from bbsjax.output.text.modes import modes_verdict
from bbsjax.report import words
from bbsjax.report.blocks import PageTable, Picture, interval_text, picture_of, render_report
from bbsjax.report.choice import LEVEL
from bbsjax.report.regression import RegressionFindings

_MOST_PLOTTED = 6  # covariates


def opening(findings: RegressionFindings) -> list[str]:
    """The first sentences. Their lives are those that were asked for, or else that at the low end of the data."""
    sentences = [*words.best_fit(findings), *_effects(findings)]
    tenth_lives = [life for life in findings.lives if life.share == 0.1]
    for life in tenth_lives[: findings.asked or 1]:
        start = f"At {setting_text(life.setting)}, the"
        sentences += words.tenth_life(life.value, life.interval, life.lower_bound, start)
        if life.beyond:
            sentences.append(f"Note that {life.beyond}")
    return sentences + words.few_failures(findings)


def _effects(findings: RegressionFindings) -> list[str]:
    clear = []
    unclear = []
    for term, test in findings.tests.items():
        evidence = f"{printable(term)} (p = {test.pvalue:.2g})"
        if test.pvalue <= LEVEL:
            clear.append(evidence)
        elif test.pvalue > LEVEL:  # and so is not NaN
            unclear.append(evidence)
    sentences = []
    if clear:
        sentences.append(f"Life depends on {listed(clear)}.")
    if unclear:
        sentences.append(f"There is no clear effect of {listed(unclear)}.")
    return sentences


def render(findings: RegressionFindings, source: str) -> str:
    checks = _residual_pictures(findings)  # first, as they need only the fits and their tests
    draw = partial(draw_stress_life, findings.fits[findings.chosen], findings.sweep, findings.band)
    return render_report(
        "regression.html",
        findings,
        source=source,
        opening=opening(findings),
        curve=picture_of(findings.column.name, draw, "The lives, with the fitted median and 10% life.", width=6),
        lives=_lives(findings),
        estimates=_estimates(findings),
        checks=checks,
        modes=findings.bimodality and modes_verdict(findings.bimodality),
    )


def _residual_pictures(findings: RegressionFindings) -> list[Picture]:
    captions = {
        "normal": "The residuals against normal quantiles. If the model fits, they lie along the line.",
        None: "The residuals against the fitted median. A funnel would mean that the scatter changes with life.",
    }
    for name in list(findings.design.covariates)[:_MOST_PLOTTED]:
        captions[name] = f"The residuals against {printable(name)}. A pattern would mean that a term is missing."
    draw = partial(residuals, findings.fits[findings.chosen], seed=findings.seed)
    return [picture_of(None, partial(draw, against), caption) for against, caption in captions.items()]


def _lives(findings: RegressionFindings) -> PageTable:
    names = list(findings.design.covariates)
    rows = []
    for life in findings.lives:
        setting = ", ".join(level_text(life.setting[name]) for name in names)
        if life.beyond:
            setting += " *"
        share = f"{life.share:.0%}"
        rows.append([setting, share, rounded(life.value), interval_text(life.interval), rounded(life.lower_bound)])
    return PageTable([printable(", ".join(names)), "Failed", "Life", "95% interval", "95% lower bound"], rows)


def _estimates(findings: RegressionFindings) -> PageTable:
    fit = findings.fits[findings.chosen]
    tests = findings.tests
    rows = []
    for name, value in fit.params.items():
        interval = interval_text(findings.intervals[name])
        pvalue = number(tests[name].pvalue, ".2g") if name in tests else ""
        rows.append([printable(name), rounded(value, 5), rounded(fit.se[name], 3), interval, pvalue])
    return PageTable(["Parameter", "Estimate", "SE", "95% interval", "p"], rows)
