"""The paper's twelve figures. Each function takes the results of its simulations, if it has any."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chdtri

import bbsjax as bj
from bbsjax.likelihood.choices import PenaltyChoice
from bbsjax.models.bs_penalty import gamma_penalty
from bbsjax.output.plots.canvas import LINES, SHADES, panels
from bbsjax.reproduction.design import NULLS, RIVALS, STRENGTHS
from bbsjax.reproduction.tables import PAPER_REPLICATIONS, kept_by_the_paper, true_parameters
from bbsjax.simulation.simulate import SimulationResult

Results = Sequence[SimulationResult]
_ESTIMATORS = {"mle": "unpenalised", "bboot": "better bootstrap", "jp": "Jeffreys", "p": "modified Jeffreys"}
_MEASURES = {"alpha": "MSE of alpha", "beta": "MSE of beta", "gamma": "MSE of gamma", "nf": "nf"}
_LR_STATISTICS = {"bootstrap": "LR", "bartlett": "LR, Bartlett"}  # by the method whose result holds each


def _label(law: bj.BBS | bj.BS | bj.GBS2) -> str:
    return f"{type(law).__name__}({', '.join(f'{value:.3g}' for value in law.params.values())})"


def _contours(_: Results) -> Figure:
    figure, axes = panels(1, 2)
    x = bj.datasets.load("runoff")
    alpha, gamma = np.meshgrid(np.linspace(0.2, 3, 120), np.linspace(-2, 6, 120))
    titles: dict[PenaltyChoice, str] = {"none": "(a) No penalty", "modified-jeffreys": "(b) Penalised"}
    for ax, (penalty, title) in zip(axes, titles.items(), strict=True):
        height = bj.log_likelihood(bj.BBS(alpha, 0.69, gamma), x, penalty=penalty)
        bands = ax.contourf(alpha, gamma, height - height.max(), [-8, -4, -2, -1, -0.5, -0.1, 0], colors=SHADES)
        ax.set(xlabel="alpha", ylabel="gamma", title=title)
    figure.colorbar(bands, ax=axes, label="log-likelihood, less its maximum", format="%g")
    return figure


def _densities(groups: Sequence[Sequence[bj.BBS | bj.GBS2]], top: float, _: Results) -> Figure:
    figure, axes = panels(1, len(groups))
    x = np.linspace(0, top, 1201)
    for ax, laws in zip(axes, groups, strict=True):
        for law, style in zip(laws, LINES, strict=False):
            ax.plot(x, law.pdf(x), label=_label(law), **style)
        ax.set(xlabel="x", ylabel="density", xlim=(0, top), ylim=(0, None))
        ax.legend()
    return figure


def _penalties(_: Results) -> Figure:
    figure, (left, right) = panels(1, 2)
    alpha = np.linspace(0, 10, 200)
    gamma = np.linspace(-5, 10, 200)
    left.plot(alpha, np.log1p(alpha**2) / 2, **LINES[0])
    right.plot(gamma, gamma_penalty.compute(gamma), **LINES[0])
    left.set(xlabel="alpha", ylabel="Q_alpha")
    right.set(xlabel="gamma", ylabel="Q_gamma")
    return figure


def _nonconvergence(against: str, results: Results) -> Figure:
    figure, axes = panels(2, 2, sharey=True)
    views = (  # a title, a column with a place for the estimator's name, and the value that is counted
        ("BFGS: not converged", "bfgs.{}.status", "not_converged"),
        ("Default solver: maximum on a kink", "{}.on_kink", True),
        ("Default solver: supremum at a limit", "{}.status", "limit"),
        ("Default solver: not converged", "{}.status", "not_converged"),
    )
    for ax, (title, column, event) in zip(axes, views, strict=True):
        cells = [cell for cell in results if column.format("p") in cell.columns]
        places = [cell.n if against == "n" else true_parameters(cell)["gamma"] for cell in cells]
        for (name, label), style in zip(_ESTIMATORS.items(), LINES, strict=True):
            shares = [np.mean(cell.columns[column.format(name)] == event) for cell in cells]
            ax.plot(places, shares, label=label, **style)
        ax.set(xlabel=against, ylabel=f"share of {cells[0].replications:,} samples", title=title)
    axes[-1].legend()
    return figure


def _by_strength(results: Results) -> dict[str, np.ndarray]:
    """Each measure as the paper would have found it, with a row for each strength and a column for each gamma."""
    measures = {}
    for name in _MEASURES:
        rows = [[_measure(cell, f"phi={strength:.1f}", name) for cell in results] for strength in STRENGTHS]
        measures[name] = np.array(rows)
    return measures


def _measure(cell: SimulationResult, procedure: str, name: str) -> float:
    """A parameter's mean squared error, or nf, the samples that the paper would discard on its way to 5,000."""
    kept = kept_by_the_paper(cell.columns, f"{procedure}.")
    if not kept.any():
        return np.nan
    if name == "nf":
        return PAPER_REPLICATIONS * (1 / kept.mean() - 1)
    errors = cell.columns[f"{procedure}.{name}"][kept] - true_parameters(cell)[name]
    return np.mean(errors**2)


def _strength_maps(results: Results) -> Figure:
    figure, axes = panels(2, 2)
    gammas = [true_parameters(cell)["gamma"] for cell in results]
    for ax, letter, (name, values) in zip(axes, "abcd", _by_strength(results).items(), strict=True):
        figure.colorbar(ax.pcolormesh(gammas, STRENGTHS, values, cmap="viridis"), ax=ax)
        ax.set(xlabel="gamma", ylabel="strength phi", title=f"({letter}) {_MEASURES[name]}")
    return figure


def _strength_lines(results: Results) -> Figure:
    figure, axes = panels(1, 2)
    gammas = [true_parameters(cell)["gamma"] for cell in results]
    measures = _by_strength(results)
    for ax, name in zip(axes, ("nf", "gamma"), strict=True):
        for strength, style in zip((0.5, 1.0, 1.5), LINES, strict=False):
            ax.plot(gammas, measures[name][STRENGTHS.index(strength)], label=f"phi = {strength:g}", **style)
        ax.set(xlabel="gamma", ylabel=_MEASURES[name], ylim=(0, None))
    axes[0].legend()
    return figure


def _quantiles(results: Results) -> Figure:
    figure, axes = panels(1, 3, width=3.3)
    for ax, null, cell in zip(axes, NULLS, results, strict=True):
        positions = (np.arange(cell.replications) + 0.5) / cell.replications
        expected = chdtri(1, 1 - positions)
        for (method, label), style in zip(_LR_STATISTICS.items(), LINES, strict=False):
            ax.plot(expected, np.sort(cell.columns[f"tests.lr_{method}.statistic"]), label=label, **style)
        ax.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
        ax.set(xlabel="chi-squared quantile", ylabel="exact quantile", title=f"Test of {min(null)}")
    axes[0].legend()
    return figure


def _histogram(name: str, models: Sequence[str], _: Results) -> Figure:
    figure, (ax,) = panels(1, 1, width=6)
    fits = bj.compare(bj.datasets.load(name), models)
    bj.plots.histogram(fits, ax=ax).set(xlabel=name)
    return figure


class Plate(NamedTuple):
    """One of the paper's figures."""

    draw: Callable[[Results], Figure]
    caption: str


_SHAPES = [[bj.BBS(alpha, 1, gamma) for gamma in (-2, -1, 0, 1)] for alpha in (0.2, 0.5)]
_ALL = ("bs", "bbs", "gbs2")
FIGURES = {
    1: Plate(_contours, "The runoff data's log-likelihood at beta = 0.69, less its highest value on the grid."),
    2: Plate(partial(_densities, _SHAPES, 3.5), "BBS densities. The paper's text does not give its own parameters."),
    3: Plate(_penalties, "The two terms of the modified Jeffreys penalty."),
    4: Plate(partial(_nonconvergence, "gamma"), "Nonconvergence against gamma, for BBS(0.5, 1, gamma) and n = 50."),
    5: Plate(partial(_nonconvergence, "n"), "Nonconvergence against n, for BBS(0.5, 1, 1)."),
    6: Plate(_strength_maps, "The penalty's strength, for BBS(0.5, 1, gamma) and n = 50, by the paper's conventions."),
    7: Plate(_strength_lines, "The same study at three strengths."),
    8: Plate(_quantiles, "The LR statistic and its bootstrap Bartlett correction at n = 50, over all samples."),
    9: Plate(partial(_densities, [RIVALS], 2.2), "The two laws of Tables 11 and 12."),
    10: Plate(partial(_histogram, "runoff", ("bs", "bbs")), "The runoff data and their fitted densities."),
    11: Plate(partial(_histogram, "depressive", _ALL), "The depression scores and their fitted densities."),
    12: Plate(partial(_histogram, "adhesive", _ALL), "The bond strengths and their fitted densities."),
}
