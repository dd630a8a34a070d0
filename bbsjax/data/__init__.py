"""What was observed: lifetimes, censoring, counts and covariates, and the scheme by which they were observed."""
