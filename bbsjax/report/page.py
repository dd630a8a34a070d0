"""The tables and plots of one sample's report, in one HTML page that needs no other file."""

from functools import partial
from typing import Any

import numpy as np

from bbsjax import plots
from bbsjax.inference.fitting.result import fit_of
from bbsjax.inference.hypothesis_tests.results import replicates_of
from bbsjax.models.registry import MODELS, title
from bbsjax.output.pages import render_page
from bbsjax.output.plots.bands import draw_probability, draw_survival
from bbsjax.output.plots.groups import MAX_PLOTTED, group_cdfs
from bbsjax.output.plots.view import View, extent
from bbsjax.output.text.fits import incomplete_counts
from bbsjax.output.text.formatting import percent, rounded
from bbsjax.output.text.groups import group_table
from bbsjax.report.blocks import Table, comparison, interval_text, picture_of
from bbsjax.report.choice import FAMILY, UNDECIDED
from bbsjax.report.findings import Findings
from bbsjax.report.words import misfit, modes, opening, scheme

_PLOTTED = 4  # models; more curves could not be told apart
_CURVES = {"data": "empirical CDF", "Kaplan-Meier": "Kaplan-Meier curve", "Turnbull": "Turnbull curve"}


def render(findings: Findings, source: str, by: str) -> str:
    """It begins with what needs only the fits and their tests, while the rest is being computed."""
    fits, chosen = findings.fits, findings.fits[findings.chosen]
    picture = partial(picture_of, findings.column.name)
    empirical = _CURVES[findings.empirical.name]
    captions = {
        plots.histogram: "The histogram and the fitted densities.",
        plots.cdf: f"The {empirical} and the fitted CDFs.",
        plots.qq: "Quantiles. A model that fits lies along the line.",
        plots.hazard: "The fitted hazards: the failure rates of the units that have survived to each age.",
    }
    best = {model: fits[model] for model in findings.ranking[:_PLOTTED]}
    shown = captions if findings.shows_shape else (plots.cdf, plots.hazard)
    views = [picture(partial(draw, best), captions[draw]) for draw in shown]
    likelihood = [
        picture(partial(plots.profile, chosen, name, interval=ends), f"The profile of {name}, with its 95% interval.")
        for name, ends in findings.intervals.items()
        if any(0 < abs(value) < np.inf for value in (chosen.params[name], *ends))
    ]
    if chosen.success:
        likelihood.append(
            picture(partial(plots.contours, chosen), "Contours, with any other parameter at its estimate.")
        )
    view, band = View(chosen), findings.band
    bands = [
        picture(partial(draw_survival, view, band), "The share surviving. The band joins each life's 95% interval."),
        picture(
            partial(draw_probability, view, band), "The share failed, on a scale that spreads out the first failures."
        ),
    ]
    tests: dict[str, tuple[Any, str]] = {
        "bimodality": (findings.bimodality, "The signed LR statistic in samples that have gamma = 0."),
        "nonnested": (findings.nonnested, "The nonnested statistic in samples from each model."),
    }
    groups = None
    if findings.groups:
        labels, fit = findings.groups
        draw = partial(group_cdfs, fit, labels, findings.column.name)
        pictures = [picture(draw, f"Each group's {empirical} and its fit.")] if len(labels) <= MAX_PLOTTED else []
        table = group_table(fit, by, labels)
        groups = table, table.notes, pictures, MODELS[fit.model].full_name
    return render_page(
        "bbsjax.report",
        "page.html",
        findings=findings,
        source=source,
        opening=opening(findings),
        chosen=MODELS[findings.chosen].full_name,
        description=_description(findings),
        comparison=comparison(findings),
        estimates=_estimates(findings),
        quantiles=_quantiles(findings),
        bands=bands,
        misfits=[misfit(findings, model) for model in findings.rejected],
        scheme=scheme(findings.sample),
        undecided=UNDECIDED,
        modes=modes(findings),
        views=views,
        likelihood=likelihood,
        tests={
            k: [picture(partial(plots.bootstrap, t), caption)] if t and replicates_of(t) else []
            for k, (t, caption) in tests.items()
        },
        groups=groups,
    )


def _description(findings: Findings) -> Table:
    sample, empirical, batch = findings.sample, findings.empirical, fit_of(findings.fits["bs"]).batch
    x, weights, n = sample.x, sample.weights, sample.weights.sum()
    counts = {"Values": n} | ({"Failures": findings.failures} if sample.censored.any() else {})
    if (sample.failed & ~sample.exact).any() and sample.exact.any():
        counts["Exact"] = weights[sample.exact].sum()
    counts |= {kind.capitalize(): count for kind, (count,) in incomplete_counts(batch).items()}
    rows = [[label, f"{count:,.0f}"] for label, count in counts.items()]
    by = "" if batch.complete else f", by {empirical.name}"
    by += f", given survival to {rounded(empirical.start)}" * bool(empirical.start)
    bound, (low, high) = " bound" * (sample.lower is not None), extent(sample)
    rows += [[f"Smallest{bound}", rounded(low, 5)], [f"Median{by}", _cell(empirical.quantile(0.5), 5, "not reached")]]
    rows += [[f"Largest{bound}", rounded(high, 5)]]
    if empirical.cdf.max(initial=0) < 1:
        rows += [[f"Failed by {rounded(empirical.end)}{by}", percent(empirical.cdf.max(initial=0))]]
    if batch.complete:  # any other values would bias these
        mean = np.average(x / x[-1], weights=weights)
        m2, m3, m4 = (np.average((x / x[-1] - mean) ** power, weights=weights) for power in (2, 3, 4))
        figures = {"Mean": mean * x[-1], "Standard deviation": np.sqrt(m2 * n / (n - 1)) * x[-1]}
        figures |= {"Skewness": round(m3 / m2**1.5, 3), "Kurtosis": round(m4 / m2**2, 3)}
        rows += [[label, rounded(value, 5)] for label, value in figures.items()]
    return Table([], rows)


def _cell(ends: tuple[float, float], digits: int, missing: str) -> str:
    """A quantile of the data, which they may place only within an interval."""
    low, high = (rounded(end, digits) for end in ends)
    return missing if np.isnan(ends[0]) else high if low == high else f"{low} to {high}" if ends[0] else f"below {high}"


def _estimates(findings: Findings) -> Table:
    """Of the chosen model, and then of the BS family."""
    rows = []
    for model in dict.fromkeys([findings.chosen, *FAMILY]):
        fit = findings.fits[model]
        for name, value in fit.params.items():
            interval = interval_text(findings.intervals[name]) if model == findings.chosen else ""
            rows.append([f"{title(model)} {name}", rounded(value, 5), rounded(fit.se[name], 3), interval])
    return Table(["Parameter", "Estimate", "SE", "95% interval"], rows)


def _quantiles(findings: Findings) -> Table:
    """With late entry, the data's own quantiles are those of other units than the model's, so they are left out."""
    dist, empirical, n = findings.fits[findings.chosen].dist, findings.empirical, findings.sample.weights.sum()
    rows = [
        [f"{100 * p:g}%", rounded(dist.ppf(p)), interval_text(ends), rounded(least)]
        + [_cell(empirical.quantile(p), 4, "-") if p * n >= 1 else "-"] * (not empirical.start)
        for p, (ends, least) in findings.quantiles.items()
    ]
    return Table(["Failed", "Life", "95% interval", "95% lower bound", "In the data"][: len(rows[0])], rows)
