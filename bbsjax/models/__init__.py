"""``Model``, the registry of built-in ones, and a file for each with its limits."""
