"""BBS and BS for data that have no profile solver, by Newton's method with derivatives written out.

It is about ten times as fast as ``solvers.newton``, to which it leaves the samples whose supremum may be at a limit.
``terms`` has the likelihood, ``climb`` one run, and ``solver`` the plan of runs. docs/newton.md describes them.
"""
