"""What the profile solvers of BBS and GBS2 share. Each searches the profile likelihood of one parameter.

For complete samples, ``peaks`` climbs the peaks that many knots reveal. With right censoring, ``bounding`` searches
that parameter by branch and bound, and at each of its values ``ascent`` finds the other two.
Rows are samples, and a value is the objective over n, less a constant of the row.

The arithmetic in these solvers is tuned: its form and order avoid cancellation, or let XLA make fast loops.
"""
