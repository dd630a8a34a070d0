"""The fast way to the maximum for many samples of one size, which knows which rows it can be sure of.

Every gap between neighbouring observations gets an upper bound, in float32. The few gaps with the highest bounds
are solved by Newton's method, in float64. A row is accepted only if its best beats every bound that is left.

Observations run down the first axis, and samples along the last. With y = log(x / centre), a place is given by
d = 2 sinh(y / 2) and k = cosh(y / 2), and then u = d_x k_beta - k_x d_beta. A *height* is the objective over n,
less a constant of the row. lam is the penalty's weight, 1 / n. docs/mathematics.md derives the bounds.
"""
