"""Small-sample corrections: the bias of an estimate, and the Bartlett factor of the LR statistic."""
