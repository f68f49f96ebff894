"""Rasters and vector layers, and their values at other places."""
