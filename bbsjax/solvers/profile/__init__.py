"""What the profile solvers of BBS and GBS2 share. Each searches the profile likelihood of one parameter.

With right censoring, that parameter is searched by branch and bound,
and at each of its values Newton's method finds the other two.
Rows are samples, and a value is the objective over n, less a constant of the row.
"""
