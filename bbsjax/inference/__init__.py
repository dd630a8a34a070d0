"""Fits and verdicts as plain data, and what is worked out from a fit: covariances, resamples and intervals."""
