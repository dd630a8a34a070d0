"""Newton's method from many starts, for any model, penalty and kind of data. docs/newton.md describes it.

``solver`` takes a chunk, ``rounds`` chooses among the runs, ``starts`` places them, and ``run`` takes their steps.
"""
