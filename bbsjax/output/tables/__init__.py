"""Results as tidy columns, and as a paper lays them out in Markdown and LaTeX."""
