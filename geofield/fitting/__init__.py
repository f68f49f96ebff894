"""Fitting a model, by least squares to a variogram or by likelihood to the data."""
