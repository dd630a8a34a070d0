"""``fit`` and its result: the options, the estimates, their standard errors, warnings and predictions."""
