"""The split embedding: a model as a short-range part plus a smooth part, drawn independently.

A long range needs a huge torus, but a field is smooth at its long ranges and needs few waves there.
So the covariance is written as a mixture of Gaussians (Schoenberg 1938), and these are divided:

- `profile`, `mixture`, `decompose` and `terms` turn the model into terms;
- `plan` and `costs` choose how each term is drawn;
- `short` puts the narrow ones on a small torus, for an FFT;
- `windowed` and `frequencies` let that same FFT draw wide ones too;
- `waves` and `smooth` sum the other wide ones directly, as plane waves;
- `sampler` builds these parts and adds them up.

Lags are in nodes, and frequencies in radians per node. An ``accuracy`` is the misfit that is
allowed, in units of covariance. See "The split" in docs/theory.md.
"""
