"""The global maximum for right-censored samples, in which each censored time costs a normal tail at every step.

One parameter is searched by branch and bound, and at each of its values Newton's method finds the other two.
Rows are samples, and a value is the objective over n, less a constant of the row.
"""
