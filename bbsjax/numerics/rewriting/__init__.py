"""Make a function faster by rewriting its trace, which is the list of elementary steps that JAX records of it.

This is how a user's plain log-density comes to run nearly as fast as one that was tuned by hand. ``factoring``
rearranges products and logs, ``hoisting`` takes out what need be computed only once, and ``streamlining`` drops
repeated steps and swaps slow ones. ``incomplete`` brings in our incomplete gamma and beta functions. The form of a
trace is JAX's to change, so each falls back to the function itself.
"""
