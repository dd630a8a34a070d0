"""Results as they print."""
