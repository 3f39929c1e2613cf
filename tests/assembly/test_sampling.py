import numpy as np
import pytest
import skfem as fem

import skfem_moments as sm
from benchmarks.assembly import DIAMETER, centre_variance, cube, exact_centre_variance
from skfem_moments.assembly.resolution import shortest_resolved_length
from tests.assembly.dense import assert_close, exponential, mass, quadrature_loading, quadrature_points

source = sm.RandomLinearForm(lambda v, w: w.f * v)


def line(x, **options):
    return fem.Basis(fem.MeshLine(np.asarray(x, dtype=float)), fem.ElementLineP1(), **options)


def covariance(basis, kernel, **options):
    return source.assemble(basis, f=sm.RandomField(kernel, **options)).covariance


def test_auto_mixes_nodes_in_fine_cells_with_quadrature_points_in_wide_ones():
    basis = line([0, 0.1, 0.2, 0.5, 0.6])
    fine, wide = basis.with_elements(np.array([0, 1, 3])), basis.with_elements(np.array([2]))
    B = np.hstack([mass(fine), quadrature_loading(source.form, wide)[:, 0]])
    x = np.hstack([basis.doflocs, quadrature_points(wide)])
    assert_close(covariance(basis, sm.Exponential(0.1)).toarray(), B @ exponential(x, x, 0.1) @ B.T)


def test_auto_measures_cells_in_the_directions_of_the_kernel():
    mesh = fem.MeshQuad.init_tensor(np.linspace(0, 2, 3), np.linspace(0, 0.2, 3))
    basis = fem.Basis(mesh, fem.ElementQuad1())
    assert covariance(basis, sm.Exponential((1, 0.1))).terms[0].points.shape[1] == basis.N
    assert covariance(basis, sm.Exponential((0.5, 1))).terms[0].points.shape[1] == basis.dx.size


def test_auto_takes_quadrature_points_where_no_length_is_known():
    basis = line(np.linspace(0, 1, 5))
    C = covariance(basis, sm.CustomKernel(lambda x, y: np.minimum(x[0], y[0])))
    assert_close(C.terms[0].points, quadrature_points(basis))


def test_scale_is_taken_at_the_nodes_unless_they_miss_its_shape():
    basis, constant = line(np.linspace(0, 1, 5)), sm.Gaussian(1e9)
    B = mass(basis) * np.exp(basis.doflocs[0])
    smooth = covariance(basis, sm.Exponential(1), scale=lambda x: np.exp(x[0]))
    assert_close(smooth.toarray(), B @ exponential(basis.doflocs, basis.doflocs, 1) @ B.T)
    one_cell = covariance(basis, constant, scale=lambda x: np.abs(x[0] - 0.375) < 0.125)
    assert one_cell.toarray().sum() == pytest.approx(0.25**2)


@pytest.mark.parametrize("sampling", ["auto", "nodes", "quadrature"])
@pytest.mark.parametrize(
    "kernel", [sm.Exponential(0.01), sm.Exponential(0.01) + sm.CustomKernel(lambda x, y: 1)]
)
def test_cells_far_wider_than_the_length_warn_at_the_callers_line(kernel, sampling):
    with pytest.warns(sm.ResolutionWarning, match="Refine the mesh") as caught:
        covariance(line(np.linspace(0, 1, 5)), kernel, sampling=sampling)
    assert [warning.filename for warning in caught] == [__file__]


def test_scale_is_asked_only_where_the_basis_integrates():
    mesh = fem.MeshTri().refined(2)
    wall = fem.FacetBasis(mesh, fem.ElementTriP1(), facets=lambda x: x[0] == 1)
    C = covariance(wall, sm.Gaussian(1e9), scale=lambda x: np.where(x[0] > 0.99, 2.0, np.nan))
    assert C.toarray().sum() == pytest.approx(4)


def test_a_higher_intorder_is_a_cure():
    C = covariance(line(np.linspace(0, 1, 5), intorder=99), sm.Exponential(0.01))
    assert C.toarray().sum() == pytest.approx(0.0198, rel=0.05)


def test_wide_cells_without_load_do_not_warn():
    basis = line([*np.linspace(0, 0.1, 41), 1])
    C = covariance(basis, sm.Exponential(0.01), scale=lambda x: x[0] < 0.11)
    assert C.toarray().sum() == pytest.approx(2 * 0.01 * (0.1 - 0.01), rel=0.01)


@pytest.mark.parametrize("basis", [line(np.linspace(0, 1, 30) ** 3), cube(2)])
def test_the_shortest_resolved_length_is_where_the_warning_starts(basis):
    length = shortest_resolved_length(basis)
    covariance(basis, sm.Exponential(1.01 * length))
    with pytest.warns(sm.ResolutionWarning, match="1.01 times closer"):
        covariance(basis, sm.Exponential(0.99 * length))


@pytest.mark.parametrize("length", [0.05, 0.25 / 1.6, 0.5])
def test_units_and_position_do_not_matter(length):
    mesh = fem.MeshTri.init_tensor(*[np.linspace(0, 1, 5)] * 2)
    moved = fem.MeshTri(1e-3 * np.array([[0.6, -0.8], [0.8, 0.6]]) @ mesh.p + 10, mesh.t)
    here, there = (fem.Basis(m, fem.ElementTriP2()) for m in (mesh, moved))
    expected = 1e-12 * covariance(here, sm.Exponential(length)).toarray()
    assert_close(covariance(there, sm.Exponential(1e-3 * length)).toarray(), expected, 1e-9)


def test_auto_avoids_the_error_of_nodes_in_wide_cells():
    assert exact_centre_variance(DIAMETER / 8, modes=100) == pytest.approx(6.1031e-4, rel=2e-4)
    basis, length = cube(6), DIAMETER / 32
    exact = exact_centre_variance(length, modes=100)
    assert centre_variance(basis, length, "nodes") / exact - 1 == pytest.approx(0.50, abs=0.01)
    assert centre_variance(basis, length, "auto") / exact - 1 == pytest.approx(-0.078, abs=0.002)
