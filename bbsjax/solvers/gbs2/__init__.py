"""The profile solvers for GBS2. docs/solvers.md gives the method."""
