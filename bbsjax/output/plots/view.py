"""What the plots of a sample and its fits have in common."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax
import numpy as np

from bbsjax.data.empirical import Empirical
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.models.base import Distribution
from bbsjax.models.registry import titles
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.output.plots.canvas import Style, log_scale, model_style
from bbsjax.output.text.formatting import rounded
from bbsjax.runtime.precision import Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Fits: TypeAlias = FitResult | Iterable[FitResult] | Mapping[str, FitResult]

CURVE_POINTS = 1000
_MOST_POINTS = 2000  # of the data. More would add only to a file's size.
_POINTS_AT_AN_END = 50
_WIDE_RATIO = 200  # of the largest value to the smallest, beyond which a linear axis would crowd them into one corner


def one_fit(result: FitResult) -> Fit:
    """The record behind a caller's argument, which must be the fit of one sample, with its data and model unchanged."""
    if not isinstance(result, FitResult):
        raise ValueError(f"a plot takes the fit of one sample, not {type(result).__name__}")
    fit = fit_of(result)
    if fit.batch.shape:
        raise ValueError("a plot takes the fit of one sample, not a batch")
    fit.batch.check_unchanged()
    fit.check_unedited()
    return fit


def fit_of_one_law(result: FitResult) -> Fit:
    """The record that ``one_fit`` gives, for a plot that cannot show a regression."""
    fit = one_fit(result)
    if fit.problem.map.predictors:
        raise ValueError("this plot shows one law, but a regression has many; use plots.stress_life or plots.residuals")
    return fit


def extent(sample: Observations) -> tuple[float, float]:
    """The least and greatest bounds that lie within the support."""
    return float(np.min(np.where(sample.left_censored, sample.x, sample.part("lower")))), sample.x.max()


def thinned(count: int) -> np.ndarray:
    """The places of the points to draw, out of this many in order. Both ends keep all of theirs."""
    spread = np.linspace(0, count - 1, _MOST_POINTS).astype(int)
    first = np.arange(_POINTS_AT_AN_END)
    last = count - 1 - first
    places = np.concatenate([spread, first, last])
    return np.unique(places[(places >= 0) & (places < count)])


def outline(empirical: Empirical, low: float) -> tuple[np.ndarray, np.ndarray]:
    """The ages and shares at the corners of the data's CDF, from the age ``low`` on.

    An interval that begins before that age is left undrawn.
    """
    kept = thinned(len(empirical.times))
    follows_a_kept_step = np.diff(kept, prepend=-1) == 1
    lower = np.where(follows_a_kept_step, empirical.lower[kept], empirical.times[kept])
    ages, shares = empirical._replace(lower=lower, times=empirical.times[kept], cdf=empirical.cdf[kept]).outline
    begins_sooner = len(kept) > 0 and lower[0] < low
    first = 2 if begins_sooner else 0  # the top of the first step, or the curve's start
    return np.maximum(ages[first:], low), shares[first:]


def failed_before(empirical: Empirical, dist: Distribution) -> Values:
    """The fitted share that fails before the data's curve starts, of which they can say nothing."""
    return dist.cdf(empirical.start) if empirical.starts_late else 0.0


def among_all_units(shares: np.ndarray, before: Values) -> np.ndarray:
    """The data's shares failed, as shares of all units, if the share ``before`` fails before the first entry.

    See Meeker & Escobar (1998), section 11.6.
    """
    return before + (1 - before) * shares


class FittedCurve(NamedTuple):
    dist: Distribution
    label: str
    style: Style


class View:
    """The data, and the fits with their labels and styles."""

    def __init__(self, fits: Fits) -> None:
        results = _as_list(fits)
        records = [fit_of_one_law(result) for result in results]
        samples = [fit.batch.sample_at(0) for fit in records]
        if not samples or not all(_are_equal(sample, samples[0]) for sample in samples):
            raise ValueError("a plot takes one or more fits of the same data")
        self.first: Fit = records[0]
        self.sample: Observations = samples[0]
        self.empirical = Empirical.of(self.sample)
        self.low, self.high = extent(self.sample)
        self.support = self.sample.support
        self.wide = self.support == POSITIVE and self.high > _WIDE_RATIO * self.low  # whether ages are on a log axis
        self.given = f", given survival to {rounded(self.empirical.start, 3)}" if self.empirical.starts_late else ""
        models = [fit.model for fit in records]
        self.curves = []
        for place, fit in enumerate(records):
            style = model_style(fit.model, earlier=models[:place])
            self.curves.append(FittedCurve(fit.dist, _label(results[place], models), style))

    def grid(self) -> np.ndarray:
        """The ages at which the fitted curves are drawn. They reach a little beyond the data."""
        if self.wide:
            return np.geomspace(self.low / 2, self.high * 2, CURVE_POINTS)
        margin = 0.12 * (self.high - self.low) or 0.1 * abs(self.low) or 1.0
        start = self.low - margin
        end = self.high + margin
        if self.support.low == 0:
            near_zero = self.low / 20
            start = near_zero if self.sample.left_censored.any() else max(start, near_zero)
        if self.support.high == 1:
            end = min(end, 1 - (1 - self.high) / 20)
        return np.linspace(start, end, CURVE_POINTS)

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the data's CDF, from the left edge of the plot."""
        return outline(self.empirical, self.grid()[0] if self.wide or self.support.is_real else 0)

    def surviving(self, dist: Distribution, x: np.ndarray) -> np.ndarray:
        """The fitted share that reaches the start of the data's curve. NaN at ages before that."""
        share = dist.sf(self.empirical.start) if self.empirical.starts_late else 1.0
        return np.where(x >= self.empirical.start, share, np.nan)

    def finish(self, ax: Axes, ylabel: str) -> None:
        """Gives a plot against age its scale, limits, labels and legend."""
        if self.wide:
            log_scale(ax, "x")
        ax.set(xlim=self.grid()[[0, -1]], ylim=(0, None), xlabel="value", ylabel=ylabel)
        ax.legend(fontsize="small")

    def add_note(self, ax: Axes) -> None:
        """Puts any caution about the data's curve above a plot that shows it."""
        if self.empirical.note:
            ax.set_title(textwrap.fill(self.empirical.note, 65), fontsize="small")


def _as_list(fits: Fits) -> list[FitResult]:
    if isinstance(fits, Mapping):
        return list(fits.values())
    return list(fits) if isinstance(fits, Iterable) else [fits]


def _are_equal(first: Observations, second: Observations) -> bool:
    return first.parts == second.parts and all(jax.tree.leaves(jax.tree.map(np.array_equal, first, second)))


def _label(result: FitResult, models: list[str]) -> str:
    """A fit's name in the legend. It has the estimates if another of the fits has the same model."""
    label = titles(models)[result.model]
    if models.count(result.model) > 1:
        estimates = ", ".join(f"{value:.3g}" for value in result.params.values())
        label += f"({estimates})"
    if not result.success:
        label += f" ({result.status.replace('_', ' ')})"
    return label
