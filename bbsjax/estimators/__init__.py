"""The public ways to fit."""
