"""Scaffolds: a field on a regular lattice, together with its values at other points.

The field on the lattice is drawn first, by any method for grids. Each distinct point, or *site*,
is then drawn from its law given the nodes around it and a few sites that were drawn before it.
This is the approximation of Vecchia (1988), with the lattice to carry the long ranges. Begin with
scaffold.py, and see "The scaffold" in docs/theory.md.
"""
