"""Hypothesis tests: thin functions over the batched fit, the same for every model."""
