"""Confidence intervals for the parameters and for quantiles."""
