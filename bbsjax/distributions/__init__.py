"""BS, BBS and GBS2, and the laws that they tend to at the edge of their parameter spaces."""
