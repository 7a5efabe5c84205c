import numpy as np
import pytest

from jaxlevy.numerics.linear.block_circulant import multiply, pair_blocks, pair_spectra


@pytest.mark.parametrize(("rows", "cells"), [(2, 4), (8, 32)])
def test_the_product_is_that_of_the_dense_matrix(rows, cells):
    rng = np.random.default_rng(0)
    kernels, (values, added) = rng.normal(size=(rows, rows, cells)), rng.normal(size=(2, rows, cells))
    dense = kernels[:, :, np.subtract.outer(np.arange(cells), np.arange(cells)) % cells]
    found = multiply(pair_blocks(np.fft.rfft(kernels)), values, pair_spectra(np.fft.rfft(added)))
    np.testing.assert_allclose(found, np.einsum("ijmn,jn->im", dense, values) + added, rtol=0, atol=1e-13)
