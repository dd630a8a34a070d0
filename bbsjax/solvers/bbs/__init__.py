"""The profile solver for BBS, and for BS as its case gamma = 0. docs/solvers.md gives the method."""
