"""Transforms of the data's values: to normal scores, logarithms or indicators, and back."""
