"""Covariance models. Their public names are in the ``geofield`` namespace."""

# Importing it gives every model its operators.
from geofield.variograms import _algebra  # noqa: F401
