"""The questions that a user asks of data: fits, tests, intervals and corrections, and the bootstrap that they share."""
