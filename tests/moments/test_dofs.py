import numpy as np
import pytest
import skfem as fem
from skfem.models.elasticity import linear_elasticity

from skfem_moments.moments.dofs import field_labels, on_all_cells, rigid_body_modes

P1, P2 = fem.ElementTriP1(), fem.ElementTriP2()


@pytest.mark.parametrize(
    ("element", "sizes"),
    [
        (fem.ElementTriMini(), [6]),
        (fem.ElementVector(P1), [8]),
        (fem.ElementVector(P1, 3), [4, 4, 4]),
        (fem.ElementVector(P2) * P1, [18, 4]),
        (fem.ElementTriMorley(), [4, 5]),
        (fem.ElementTriArgyris(), [4, 13, 12]),
        (P2 * fem.ElementTriMorley(), [9, 4, 5]),
    ],
)
def test_fields_are_the_groups_of_one_unit(element, sizes):
    assert np.bincount(field_labels(fem.Basis(fem.MeshTri(), element))).tolist() == sizes


def test_a_product_of_bases_has_a_field_for_each():
    basis = fem.Basis(fem.MeshTri(), P2)
    assert field_labels(basis * basis.with_element(P1)).tolist() == [0] * 9 + [1] * 4


@pytest.mark.parametrize(
    ("mesh", "element", "count"), [(fem.MeshTri(), P2, 3), (fem.MeshTet(), fem.ElementTetP2(), 6)]
)
def test_rigid_body_modes_cost_no_energy(mesh, element, count):
    basis = fem.Basis(mesh, fem.ElementVector(element))
    modes = rigid_body_modes(basis, basis.doflocs)
    assert np.linalg.matrix_rank(modes) == count
    np.testing.assert_allclose(linear_elasticity().assemble(basis) @ modes, 0, atol=1e-12)


def test_bases_on_parts_extend_to_all_cells():
    basis = fem.Basis(fem.MeshTri().refined(), P2)
    for part in (basis.boundary(), basis.with_elements([1, 2])):
        np.testing.assert_array_equal(on_all_cells(part).element_dofs, basis.element_dofs)
