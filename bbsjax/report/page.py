"""The tables and plots of one sample's report, in one HTML page that needs no other file."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bbsjax import plots
from bbsjax.data.observations import Observations
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult, replicates_of
from bbsjax.models.registry import MODELS, title
from bbsjax.output.plots.bands import draw_probability, draw_survival
from bbsjax.output.plots.groups import MAX_PLOTTED, group_cdfs
from bbsjax.output.plots.view import View, extent
from bbsjax.output.text.fits import incomplete_counts
from bbsjax.output.text.formatting import percent, rounded
from bbsjax.output.text.groups import GroupTable, group_table
from bbsjax.report.blocks import PageTable, Picture, interval_text, picture_of, render_report
from bbsjax.report.findings import Findings
from bbsjax.report.models import estimated, explain_parameters, rivals
from bbsjax.report.words import misfit, modes, opening

_PLOTTED = 4  # models; more curves could not be told apart
_CURVES = {"data": "empirical CDF", "Kaplan-Meier": "Kaplan-Meier curve", "Turnbull": "Turnbull curve"}


class _GroupSection(NamedTuple):
    model: str  # its full name
    table: GroupTable
    pictures: list[Picture]


def render(findings: Findings, source: str, by: str) -> str:
    """The page. It begins with what needs only the fits and their tests, while the rest is being computed."""
    return render_report(
        "page.html",
        findings,
        source=source,
        views=_views(findings),
        likelihood=_likelihood(findings),
        bands=_bands(findings),
        groups=_groups(findings, by),
        opening=opening(findings),
        description=_description(findings),
        estimates=_estimates(findings),
        parameter_meanings=explain_parameters(findings.chosen),
        quantiles=_quantiles(findings),
        misfits=[misfit(findings, model) for model in findings.rejected],
        modes=modes(findings),
        rivals=[title(model) for model in rivals()],
        bimodality_pictures=_resamples(
            findings, findings.bimodality, "The signed LR statistic in samples that have gamma = 0."
        ),
        nonnested_pictures=_resamples(
            findings, findings.nonnested, "The nonnested statistic in samples from each model."
        ),
    )


def _picture(findings: Findings, draw: Callable[..., object], caption: str) -> Picture:
    return picture_of(findings.column.name, draw, caption)


def _views(findings: Findings) -> list[Picture]:
    """The best models' fits, laid over the data."""
    captions = {
        plots.histogram: "The histogram and the fitted densities.",
        plots.cdf: f"The {_CURVES[findings.empirical.name]} and the fitted CDFs.",
        plots.qq: "Quantiles. A model that fits lies along the line.",
        plots.hazard: "The fitted hazards: the failure rates of the units that have survived to each age.",
    }
    best = [findings.fits[model] for model in findings.ranking[:_PLOTTED]]
    shown = captions if findings.shows_shape else (plots.cdf, plots.hazard)
    return [_picture(findings, partial(draw, best), captions[draw]) for draw in shown]


def _likelihood(findings: Findings) -> list[Picture]:
    fit = findings.fits[findings.chosen]
    pictures = []
    for name, ends in findings.intervals.items():
        if any(0 < abs(value) < np.inf for value in (fit.params[name], *ends)):
            draw = partial(plots.profile, fit, name, interval=ends)
            pictures.append(_picture(findings, draw, f"The profile of {name}, with its 95% interval."))
    if fit.success:
        caption = "Contours, with any other parameter at its estimate."
        pictures.append(_picture(findings, partial(plots.contours, fit), caption))
    return pictures


def _bands(findings: Findings) -> list[Picture]:
    view = View(findings.fits[findings.chosen])
    captions = {
        draw_survival: "The share surviving. The band joins each life's 95% interval.",
        draw_probability: "The share failed, on a scale that spreads out the first failures.",
    }
    return [_picture(findings, partial(draw, view, findings.band), caption) for draw, caption in captions.items()]


def _resamples(findings: Findings, test: HypothesisResult | NonnestedResult | None, caption: str) -> list[Picture]:
    if test is None or not replicates_of(test):
        return []
    return [_picture(findings, partial(plots.bootstrap, test), caption)]


def _groups(findings: Findings, by: str) -> _GroupSection | None:
    if findings.groups is None:
        return None
    labels, fit = findings.groups
    pictures = []
    if len(labels) <= MAX_PLOTTED:
        draw = partial(group_cdfs, fit, labels, findings.column.name)
        pictures.append(_picture(findings, draw, f"Each group's {_CURVES[findings.empirical.name]} and its fit."))
    return _GroupSection(MODELS[fit.model].full_name, group_table(fit, by, labels), pictures)


def _description(findings: Findings) -> PageTable:
    sample = findings.sample
    empirical = findings.empirical
    batch = findings.records[findings.chosen].batch

    counts = {"Values": sample.weights.sum()}
    if sample.censored.any():
        counts["Failures"] = findings.failures
    if (sample.failed & ~sample.exact).any() and sample.exact.any():
        counts["Exact"] = sample.weights[sample.exact].sum()
    counts |= {kind.capitalize(): count for kind, (count,) in incomplete_counts(batch).items()}
    rows = [[label, f"{count:,.0f}"] for label, count in counts.items()]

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


def _estimates(findings: Findings) -> PageTable:
    rows = []
    for model in estimated(findings.chosen):
        fit = findings.fits[model]
        for name, value in fit.params.items():
            interval = interval_text(findings.intervals[name]) if model == findings.chosen else ""
            rows.append([f"{title(model)} {name}", rounded(value, 5), rounded(fit.se[name], 3), interval])
    return PageTable(["Parameter", "Estimate", "SE", "95% interval"], rows)


def _quantiles(findings: Findings) -> PageTable:
    dist = findings.fits[findings.chosen].dist
    n = findings.sample.weights.sum()
    shows_data = not findings.empirical.start  # with late entry, their quantiles are of other units than the model's
    headers = ["Failed", "Life", "95% interval", "95% lower bound"]
    if shows_data:
        headers.append("In the data")
    rows = []
    for share, bounds in findings.quantiles.items():
        row = [
            f"{100 * share:g}%",
            rounded(dist.ppf(share)),
            interval_text(bounds.interval),
            rounded(bounds.lower_bound),
        ]
        if shows_data:
            row.append(_data_quantile(findings.empirical.quantile(share), 4, "-") if share * n >= 1 else "-")
        rows.append(row)
    return PageTable(headers, rows)
