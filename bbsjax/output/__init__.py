"""Results as users see and keep them: printed text, tables, plots, pages and JSON."""
