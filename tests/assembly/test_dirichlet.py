import numpy as np
import pytest
import skfem as fem

import skfem_moments as sm
from skfem_moments.assembly.dirichlet import boundary_values
from tests.assembly.dense import assert_close, exponential, mass

MESH = fem.MeshTri().refined(1)
KERNEL = sm.Exponential(0.7)
PAIR = np.array([[2.0, -0.6], [-0.6, 0.5]])
P1, P2 = fem.ElementTriP1(), fem.ElementTriP2()


def held_covariance(basis, dofs):
    C = np.zeros((basis.N, basis.N))
    C[np.ix_(dofs, dofs)] = exponential(basis.doflocs[:, dofs], basis.doflocs[:, dofs], 0.7)
    return C


@pytest.mark.parametrize(
    "element", [P1, P2, fem.ElementTriMini(), fem.ElementTriMorley(), fem.ElementTriCR()]
)
def test_scalar_values(element):
    basis = fem.Basis(MESH, element)
    dofs = basis.get_dofs().all("u")
    values = boundary_values(sm.RandomField(KERNEL, lambda x: x[0], scale=2), basis, np.r_[dofs, dofs[:2]])
    assert_close(values.mean, np.where(np.isin(np.arange(basis.N), dofs), basis.doflocs[0], 0))
    assert_close(values.covariance.toarray(), 4 * held_covariance(basis, dofs))


@pytest.mark.parametrize(
    ("element", "names"),
    [
        (fem.ElementVector(P2), ["u^1", "u^2"]),
        (fem.ElementVector(P2) * P1, ["u^1^1", "u^2^1"]),
        (P1 * fem.ElementVector(fem.ElementTriMini()), ["u^1^2", "u^2^2"]),
    ],
)
def test_each_component_goes_to_its_dofs(element, names):
    basis = fem.Basis(MESH, element)
    first, second = (basis.get_dofs().all(name) for name in names)
    dofs, component = np.r_[first, second], np.isin(np.arange(basis.N), second).astype(int)
    values = boundary_values(sm.RandomField(KERNEL, (3, 4), components=PAIR), basis, dofs)
    assert (values.mean[dofs] == 3 + component[dofs]).all()
    assert_close(
        values.covariance.toarray(), held_covariance(basis, dofs) * PAIR[np.ix_(component, component)]
    )
    scalar = boundary_values(sm.RandomField(KERNEL), basis, second)
    assert_close(scalar.covariance.toarray(), held_covariance(basis, second))


def test_a_field_in_a_load_and_on_the_boundary_is_the_same_randomness():
    basis, f = fem.Basis(MESH, P1), sm.RandomField(KERNEL)
    dofs = basis.get_dofs().all()
    load = sm.RandomLinearForm(lambda v, w: w.f * v).assemble(basis, f=f) - boundary_values(f, basis, dofs)
    B = mass(basis) - np.diag(np.isin(np.arange(basis.N), dofs))
    assert_close(load.covariance.toarray(), B @ exponential(MESH.p, MESH.p, 0.7) @ B.T)


@pytest.mark.parametrize(
    ("message", "element", "kernel"),
    [
        ("x cannot hold WhiteNoise", P1, KERNEL + sm.WhiteNoise()),
        ("derivatives, fluxes or moments", fem.ElementTriMorley(), KERNEL),
        ("derivatives, fluxes or moments", fem.ElementTriRT1(), KERNEL),
        ("components=", fem.ElementVector(P1), KERNEL),
    ],
)
def test_what_has_no_meaning_is_refused(message, element, kernel):
    basis = fem.Basis(MESH, element)
    with pytest.raises(ValueError, match=message):
        boundary_values(sm.RandomField(kernel), basis, basis.get_dofs().all())
