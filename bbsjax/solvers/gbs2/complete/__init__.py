"""The global maximum of GBS2 for complete samples."""
