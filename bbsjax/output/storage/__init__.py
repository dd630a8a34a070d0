"""Results as JSON, in formats that every later release reads."""
