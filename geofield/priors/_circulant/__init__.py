"""Circulant embedding, after Wood and Chan (1994) and Dietrich and Newsam (1997).

A grid is padded and wrapped into a torus, whose covariance matrix the FFT diagonalises. In order:

- `lags`: the model at the grid's lags, which the fields must reproduce;
- `first_row`: the model at the torus's lags;
- `eigenvalues`: the transform of that row;
- `search`: the growth of the torus until no eigenvalue is negative;
- `rho`: the approximation if some still are, and the error;
- `fft`: the fields.

See "Circulant embedding" in docs/theory.md.
"""
