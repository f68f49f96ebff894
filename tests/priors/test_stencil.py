import numpy as np

import geofield as gf
from geofield.priors._scaffold.stencil import fit_stencil
from geofield.variograms._covariance import as_covariance


def test_a_stencil_serves_every_corner_of_a_cell_that_is_oblique_to_the_layers():
    model, steps = gf.Exponential(length=(1000, 1000, 20), angle=(30, 3, 0)), np.array([25, 25, 2])
    sites = np.random.default_rng(0).random((200, 3))
    stencil, _ = fit_stencil(as_covariance(model, 3), steps, np.full(3, 9), sites, 0.0, 130)
    on_box, _, on_whitened = stencil.interpolate(sites)
    nodes = (np.indices((10, 10, 10)).reshape(3, -1).T - 4) * steps
    weights = stencil.node_weights(on_box, on_whitened)
    implied = weights @ model.matrix(stencil.offsets * steps, nodes)
    assert np.abs(implied - model.matrix(sites * steps, nodes)).max() < 7e-4
