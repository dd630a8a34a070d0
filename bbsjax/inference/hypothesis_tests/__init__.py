"""Tests of parameters, of fit, of modes, and between models."""
