"""Solvers, in pure JAX, behind one protocol. Each takes rows of sorted samples, and returns a ``Solution``.

The profile solvers are written for whole chunks rather than under ``vmap``, which takes seconds to trace nested
loops. A quantity with one value a row has shape (rows, 1).
"""
