"""What was observed: one type for it, one parser, one rule for what can be fitted, and its resampling schemes."""
