"""A report's pictures: the probability plot of its answer, and the few that are evidence."""

from __future__ import annotations

import base64
import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bbsjax import plots
from bbsjax.data.empirical import Empirical
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.result import FitResult
from bbsjax.models.registry import title
from bbsjax.output.plots.bands import draw_probability, probability_axes
from bbsjax.output.plots.canvas import BLUE, LINES, MARKERS, VERMILION, Style, label_axis, panels, rendered
from bbsjax.output.plots.laws import draw_hazard, draw_histogram
from bbsjax.output.plots.regression import draw_stress_life, rows_as_given
from bbsjax.output.plots.view import FittedCurve, View, among_all_units, extent, failed_before, thinned
from bbsjax.output.text.formatting import printable
from bbsjax.report import words
from bbsjax.report.bounds import law_at, terms_of
from bbsjax.report.findings import Findings
from bbsjax.report.questions import Setting, sweep_through

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDE = (8.0, 5.0)  # inches
_NARROW = (4.2, 4.6)
_SMALL = (4.6, 3.4)
_BOLD: Style = {"color": BLUE, "linestyle": "-", "linewidth": 2.6, "zorder": 2.5}
_THIN: list[Style] = [
    {"color": "0.35", "linestyle": dashes, "linewidth": 0.9}
    for dashes in ("--", ":", "-.", "-", (0, (8, 3)), (0, (1, 3)))
]
_PROMISE: Style = {"marker": ">", "linestyle": "", "markersize": 8, "markeredgecolor": "white", "zorder": 4}
_MOST_LINES = 2 * len(MARKERS)
_MOST_COVARIATES = 3  # that get a plot of the residuals
_LONGEST_LABEL = 30
_LETTERS_AN_INCH = 10
_GLUE = "\N{NO-BREAK SPACE}"


class Picture(NamedTuple):
    source: str
    caption: str
    narrow_source: str = ""  # for a phone


def _source(draw: Callable[..., object], size: tuple[float, float], values: str | None) -> str:
    """What ``draw`` puts on its ``ax``. ``values`` is the user's name for the lives, or None if no axis shows them."""

    def figure() -> Figure:
        whole, (ax,) = panels(1, 1)
        whole.set_size_inches(size)
        draw(ax=ax)
        if values is not None:
            label_axis(ax, values)
        return whole

    return f"data:image/svg+xml;base64,{base64.b64encode(rendered(figure, 'svg')).decode()}"


def _large(findings: Findings, draw: Callable[..., object], caption: str) -> Picture:
    name = words.axis_label(findings.column)
    return Picture(_source(draw, _WIDE, name), caption, _source(draw, _NARROW, name))


def main_picture(findings: Findings) -> Picture:
    """The probability plot."""
    level = words.level_text(findings.questions.level)
    marks = f"The arrowheads are the {level} lower bounds of the table above."
    if not findings.design:
        band = f"The shading runs between that model's own {level} lower and upper bounds."
        what = "The dots are the data, and the bold line is the chosen model"
        caption = f"The share failed by each age. {what}. {band} {marks}"
        return _large(findings, partial(_draw_one_sample, findings), caption)
    curves = _curves_by_setting(findings)
    what = (
        "The dots are the data" if len(curves) > 1 else "The dots are all the lives, moved to this setting by the model"
    )
    caption = f"The share failed by each age. {what}, and each line is the chosen model. {marks}"
    return _large(findings, partial(_draw_settings, findings, curves), caption)


def _paper(findings: Findings) -> str:
    return "weibull" if findings.chosen.startswith("weibull") else "lognormal"


def _inches_wide(ax: Axes) -> float:
    return ax.figure.bbox.width / ax.figure.dpi


def _entitle(ax: Axes, findings: Findings) -> None:
    width = int(_LETTERS_AN_INCH * _inches_wide(ax))
    clauses = words.model_with_parameters(findings).split(", ")
    unbroken = [clause.replace(" ", _GLUE) if len(clause) < width else clause for clause in clauses]
    heading = textwrap.fill(", ".join(unbroken), width, break_on_hyphens=False).replace(_GLUE, " ")
    ax.set_title(heading, fontsize="medium", fontweight="bold", loc="left", parse_math=False)
    ax.set_title("")


def _view(findings: Findings) -> View:
    """One sample, with the chosen model in bold and the other accepted ones behind it."""
    models = list(findings.by_model)
    view = View([FitResult(findings.choice.records[model]) for model in models])
    styles = [_BOLD, *_THIN * len(models)]
    view.curves = [
        FittedCurve(curve.dist, title(model), style)
        for curve, model, style in zip(view.curves, models, styles, strict=False)
    ]
    return view


def _draw_one_sample(findings: Findings, ax: Axes) -> None:
    promises = findings.bounds.lives[0], findings.questions.shares
    ax.plot(*promises, color=VERMILION, label="lower bound", **_PROMISE)
    band = findings.band and findings.band._replace(name=f"{title(findings.chosen)}'s bounds")
    draw_probability(_view(findings), band, _paper(findings), ax=ax, marked=promises)
    _entitle(ax, findings)


class _Curve(NamedTuple):
    setting: Setting
    units: Observations | None


def _curves_by_setting(findings: Findings) -> list[_Curve]:
    """One for each setting, if those hold all the units. Otherwise every life is moved to the first setting."""
    curves = [_Curve(setting, findings.units_at(setting.covariates)) for setting in findings.settings]
    shown = sum(curve.units.weights.sum() for curve in curves if curve.units)
    if shown == findings.choice.sample.weights.sum() and len(curves) <= _MOST_LINES:
        return curves
    own = FitResult(findings.fit).dist
    first = law_at(findings.fit, terms_of(findings.fit, findings.settings[:1])[0])
    rows = rows_as_given(findings.fit).lacking("covariates").having("weights", "censored")
    ages = {name: first.isf(own.sf(rows.part(name))) for name in {"x"} | rows.parts & {"lower", "entry"}}
    moved = replace(rows, **ages)
    usable = (rows.weights > 0) & (moved.x > 0) & np.isfinite(moved.x)
    return [_Curve(findings.settings[0], moved.select(usable).sorted() if usable.any() else None)]


def _draw_settings(findings: Findings, curves: list[_Curve], ax: Axes) -> None:
    laws = [law_at(findings.fit, terms) for terms in terms_of(findings.fit, [curve.setting for curve in curves])]
    half_a_unit = 0.5 / max((curve.units.weights.sum() for curve in curves if curve.units), default=2)
    shares = findings.questions.shares
    limits = np.array([min(half_a_unit, shares[0]) / 2, 1 - min(half_a_unit, 1 - shares[-1]) / 2])
    reach = [findings.bounds.lives[: len(curves)].ravel(), findings.estimates.lives[: len(curves)].ravel()]
    ages = np.concatenate([*reach, *(extent(curve.units) for curve in curves if curve.units)])
    ages = ages[np.isfinite(ages) & (ages > 0)]
    x = np.geomspace(ages.min() / 1.3, ages.max() * 1.3, 400)
    lines = []
    for place, (curve, law) in enumerate(zip(curves, laws, strict=True)):
        lap, turn = divmod(place, len(MARKERS))
        colour, marker = list(MARKERS.items())[turn]
        style: Style = {
            "color": colour,
            "linestyle": LINES[lap]["linestyle"],
            "linewidth": 2.2,
            "marker": marker,
            "markersize": 4,
        }
        lines += ax.plot(x, law.cdf(x), markevery=[], **style)
        ax.plot(findings.bounds.lives[place], shares, color=colour, **_PROMISE)
        if curve.units and curve.units.failed.any():
            empirical = Empirical.of(curve.units)
            times, failed = empirical.points
            kept = thinned(len(times))
            failed = among_all_units(failed[kept], failed_before(empirical, law))
            ax.plot(times[kept], failed, marker, color=colour, markersize=4, zorder=3)
    probability_axes(ax, _paper(findings), x, limits)
    layout: Style = {"loc": "outside lower center", "ncols": int(_inches_wide(ax) // 2)}
    legend = ax.figure.legend(lines, ["label"] * len(lines), fontsize="small", frameon=False, **layout)
    for text, curve in zip(legend.get_texts(), curves, strict=True):  # or Matplotlib would hide _a, and typeset $a$
        text.set(text=words.setting_label(findings, curve.setting)[:_LONGEST_LABEL], parse_math=False)
    _entitle(ax, findings)


def stress_life_picture(findings: Findings) -> Picture | None:
    if findings.design is None or findings.is_by_group:
        return None
    sweep = sweep_through(findings.design, findings.questions.at)
    draw = partial(draw_stress_life, FitResult(findings.fit), sweep, None)
    return _large(findings, draw, f"The lives against {printable(sweep.name)}, with the estimated median and 10% life.")


def evidence_pictures(findings: Findings) -> list[Picture]:
    result = FitResult(findings.fit)
    if findings.design:
        captions = {"normal": "The residuals against normal quantiles. If the model fits, they lie along the line."}
        for name in list(findings.design.covariates)[:_MOST_COVARIATES]:
            captions[name] = f"The residuals against {printable(name)}. If the model fits, they show no pattern."
        draw = partial(plots.residuals, result, seed=findings.questions.seed)
        return [
            Picture(_source(partial(draw, against), _SMALL, None), caption) for against, caption in captions.items()
        ]
    view = _view(findings)
    drawings = {draw_hazard: "The failure rate of the units that have survived to each age."}
    if findings.shows_shape:
        drawings = {draw_histogram: "The histogram and the fitted densities."} | drawings
    name = words.axis_label(findings.column)
    return [Picture(_source(partial(draw, view), _SMALL, name), caption) for draw, caption in drawings.items()]
