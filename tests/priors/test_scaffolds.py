import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import geofield as gf
from geofield._chooser.scaffolds import choose_joint
from geofield.geometry._domain import Nodes, PointSet
from geofield.linalg._kernel import Kernel
from geofield.priors._noise import GivenNoise
from geofield.variograms._covariance import as_covariance

RNG = np.random.default_rng(0)
GRID = Nodes((13, 11), [1.0, 1.0], [0.0, 0.0])
# Points between the nodes, then on a node, outside the grid, and twice at the same place.
POINTS = np.vstack([RNG.uniform(0, 10, (20, 2)), [[3, 4], [-2.5, 14], [5.5, 5.5], [5.5, 5.5]]])
ROUGH = gf.Exponential(length=4) + gf.Nugget(variance=0.2)
CASES = {
    "stencil and nugget": (ROUGH, GRID),
    "tiny grid": (ROUGH, attrs.evolve(GRID, shape=(6, 5))),
    "torus": (gf.Spherical(length=3), GRID),
    "masked points": (
        ROUGH,
        PointSet((40,), RNG.uniform(0, 10, (40, 2)).round(), active=np.arange(40) % 7 > 0),
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, domain = CASES[request.param]
    joint, _ = choose_joint(
        Kernel(as_covariance(model, 2)), domain, POINTS, 1e-3, 1, lambda x: 0, 1
    )
    return model, domain, joint


def test_the_adjoint_passes_the_dot_test(case):
    _, domain, joint = case
    rng, fields = np.random.default_rng(1), np.zeros((2, domain.size))
    normals = rng.normal(size=(2, sum(joint.segments)))
    values = joint.add(GivenNoise(normals, joint.segments), fields, 1)
    on_places, on_points = rng.normal(size=(3, domain.size)), rng.normal(size=(len(POINTS), 3))
    back = joint.adjoint(on_places, on_points, 1)
    assert_allclose(back @ normals.T, on_places @ fields.T + on_points.T @ values, rtol=1e-10)
