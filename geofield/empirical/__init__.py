"""Empirical variograms and variogram maps."""
