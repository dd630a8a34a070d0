"""Tests of parameters, of fit, of modes, and between models. Each test has a file, with its statistic.

The tests of parameters share ``nested_fits``, for the fits with and without the null hypothesis, and
``pvalue_methods``, which turns any of their statistics into a p-value.
"""
