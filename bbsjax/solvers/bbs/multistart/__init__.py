"""BBS and BS for data that have no profile solver, by Newton's method with derivatives written out.

It is about ten times as fast as ``solvers.newton``, to which it leaves the samples whose supremum may be at a limit.
``terms`` has each row's likelihood, ``objective`` their sum in coordinates with no unit, ``climb`` one run, ``plan``
the order of the runs, and ``solver`` follows that plan. docs/newton.md describes them.

Observations run down the first axis, and samples along the last. The *spread* is the standard deviation of log x.
"""
