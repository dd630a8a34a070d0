"""The profile solver for GBS2. docs/solvers.md gives the method."""
