"""Confidence intervals for the parameters and for quantiles.

``parameters`` and ``quantiles`` check the arguments, choose the method and give the warnings. An array of ends has a
first axis of two, for the lower and the upper end.
"""
