"""The plots that ``bbsjax.plots`` exports."""
