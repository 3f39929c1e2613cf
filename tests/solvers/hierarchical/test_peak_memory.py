import numpy as np
import pytest

import skfem_moments as sm
from meshes.sphere import cubed_sphere
from skfem_moments.assembly.surface_field import integrated_field
from skfem_moments.solvers.hierarchical.peak_memory import amplified_modes


def modes(kernel):
    (term,) = integrated_field(cubed_sphere(3), sm.RandomField(kernel))[1].terms
    return amplified_modes(term, 1e-3)


@pytest.mark.parametrize(("degree", "dimension"), [(1, 3), (2, 6)])
def test_a_polynomial_kernel_has_as_many_modes_as_there_are_polynomials(degree, dimension):
    assert modes(sm.CustomKernel(lambda x, y: np.einsum("i...,i...", x, y) ** degree)) == dimension


def test_rough_data_are_expected_to_fill_the_cut_of_a_large_surface_and_smooth_data_are_not():
    cut = 24_576**0.5
    assert modes(sm.Gaussian(1.0)) < cut / 3
    assert min(modes(sm.Exponential(1.0)), modes(sm.WhiteNoise())) > cut
