"""Plots of a fit or a test of one sample. Each draws on ``ax``, or on new axes, and returns them.

With late entry the data's curve is conditional on survival to the first entry, and so are the fits in ``histogram``,
``cdf`` and ``qq``.
"""

from bbsjax.output.plots.bands import probability, survival
from bbsjax.output.plots.bootstrap import bootstrap
from bbsjax.output.plots.influence import influence
from bbsjax.output.plots.laws import cdf, hazard, histogram, qq
from bbsjax.output.plots.likelihood import contours, profile
from bbsjax.output.plots.regression import stress_life
from bbsjax.output.plots.residuals import envelope, residuals

__all__ = [
    "bootstrap",
    "cdf",
    "contours",
    "envelope",
    "hazard",
    "histogram",
    "influence",
    "probability",
    "profile",
    "qq",
    "residuals",
    "stress_life",
    "survival",
]
