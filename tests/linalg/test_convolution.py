import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from geofield.linalg._convolution import Convolution

# Sources, targets, and the zeros at either end of the kernel.
AXIS = st.tuples(st.integers(1, 7), st.integers(1, 7), st.integers(0, 8), st.integers(0, 8))


@given(st.lists(AXIS, min_size=1, max_size=3))
def test_a_kernel_with_zeros_at_its_ends_gives_the_direct_sum_and_its_transpose(axes):
    rng, sources = np.random.default_rng(0), tuple(axis[0] for axis in axes)
    kernel = np.zeros([k + n - 1 for k, n, _, _ in axes])
    inner = kernel[*(slice(low, -high or None) for _, _, low, high in axes)]
    inner[...] = rng.normal(size=inner.shape)
    values, convolution = rng.normal(size=sources), Convolution.of(kernel, sources, 1)
    found = convolution(values[None], 1)[0]
    assert_allclose(found, signal.convolve(kernel, values, "valid", "direct"), atol=1e-12)
    back = convolution.adjoint(found[None], 1)[0]
    assert_allclose(back, signal.convolve(np.flip(kernel), found, "valid", "direct"), atol=1e-11)
