"""Nodes and points as the numerical methods see them: searches, tiles, orderings, the sphere."""
