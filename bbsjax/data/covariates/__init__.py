"""A regression's design: from a caller's covariates and formula to a column of numbers for each coefficient."""
