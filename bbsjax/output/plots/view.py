"""What the plots of a sample and its fits have in common."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from bbsjax.data.empirical import Empirical
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.models.base import Distribution
from bbsjax.models.registry import titles
from bbsjax.output.plots.canvas import OWN_LINES, log_scale, model_style
from bbsjax.output.text.formatting import rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000


def check_one_fit(fit: Any) -> None:
    if not isinstance(fit, FitResult) or fit_of(fit).batch.shape:
        given = "a batch" if isinstance(fit, FitResult) else type(fit).__name__
        raise ValueError(f"a plot takes the fit of one sample, not {given}")
    fit_of(fit).batch.check_unchanged()
    fit_of(fit).check_unedited()


def sample_of(fit: Any) -> Observations:
    check_one_fit(fit)
    if fit_of(fit).problem.terms:
        raise ValueError("this plot shows one law, but a regression has many; use plots.stress_life or plots.residuals")
    return fit_of(fit).batch.sample_at(0)


def extent(sample: Observations) -> tuple[float, float]:
    """The least and greatest positive bounds."""
    lower = sample.part("lower")
    return float(np.min(np.where(lower > 0, lower, sample.x))), sample.x.max()


def thinned(count: int) -> np.ndarray:
    """More points than these add only to a file's size. The ends keep all of theirs."""
    places = np.r_[np.linspace(0, count - 1, _MOST_POINTS).astype(int), np.arange(50), count - 1 - np.arange(50)]
    return np.unique(places[(places >= 0) & (places < count)])


def outline(empirical: Empirical, low: float) -> tuple[np.ndarray, np.ndarray]:
    """Its corners, from ``low`` on if it starts sooner. An interval that begins before that is left undrawn."""
    kept = thinned(len(empirical.times))
    lower = np.where(np.diff(kept, prepend=-1) == 1, empirical.lower[kept], empirical.times[kept])
    ages, shares = empirical._replace(lower=lower, times=empirical.times[kept], cdf=empirical.cdf[kept]).outline
    first = 2 if len(kept) and lower[0] < low else 0
    return np.maximum(ages[first:], low), shares[first:]


def failed_before(empirical: Empirical, dist: Distribution) -> Any:
    """The fitted share that fails before the data's curve starts, of which they can say nothing."""
    return dist.cdf(empirical.start) if empirical.start else 0.0


class View:
    """The data, and the fits with their labels and styles."""

    def __init__(self, fits: Any) -> None:
        listed = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else [fits])
        samples = [sample_of(fit) for fit in listed]
        if not samples or not all(_are_equal(sample, samples[0]) for sample in samples):
            raise ValueError("a plot takes one or more fits of the same data")
        self.first: FitResult = listed[0]
        self.sample: Observations = samples[0]
        self.empirical = Empirical.of(self.sample)
        self.low, self.high = extent(self.sample)
        self.wide = self.high > 200 * self.low  # a linear axis would crowd it all into one corner
        self.given = f", given survival to {rounded(self.empirical.start, 3)}" if self.empirical.start else ""
        models = [fit.model for fit in listed]
        kinds = [model if model in OWN_LINES else "" for model in models]
        self.curves = [
            (
                fit_of(fit).dist,
                _label(fit, titles(models)[fit.model], models.count(fit.model) > 1),
                model_style(fit.model, kinds[:place].count(kinds[place])),
            )
            for place, fit in enumerate(listed)
        ]

    def grid(self) -> np.ndarray:
        if self.wide:
            return np.geomspace(self.low / 2, self.high * 2, 1000)
        margin = 0.12 * (self.high - self.low) or 0.1 * self.low
        low = self.low / 20 if (self.sample.part("lower") == 0).any() else max(self.low - margin, self.low / 20)
        return np.linspace(low, self.high + margin, 1000)

    def surviving(self, dist: Distribution, x: np.ndarray) -> np.ndarray:
        """The fitted share that reaches the start of the data's curve. NaN at ages before that."""
        return np.where(x >= self.empirical.start, dist.sf(self.empirical.start) if self.given else 1.0, np.nan)

    def finish(self, ax: Axes, **labels: str) -> Axes:
        if self.wide:
            log_scale(ax, "x")
        ax.set(xlim=self.grid()[[0, -1]], ylim=(0, None), xlabel="value", **labels)
        ax.legend(fontsize="small")
        return ax

    def annotated(self, ax: Axes) -> Axes:
        """For a plot that shows the data's curve."""
        if self.empirical.note:
            ax.set_title(textwrap.fill(self.empirical.note, 65), fontsize="small")
        return ax


def _are_equal(first: Observations, second: Observations) -> bool:
    return first.parts == second.parts and all(jax.tree.leaves(jax.tree.map(np.array_equal, first, second)))


def _label(fit: FitResult, name: str, numbered: bool) -> str:
    values = f"({', '.join(f'{value:.3g}' for value in fit.params.values())})" if numbered else ""
    return name + values + ("" if fit.success else f" ({fit.status.replace('_', ' ')})")
