"""Small models of every kind that the library promises to handle."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import skfem as fem
from skfem.helpers import curl, dd, ddot, div, dot, grad, mul, sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace, mass

import skfem_moments as sm
from tests.moments.reference import Load, Model, exponential, gaussian, loadings

MODELS = {}
STEEL = lame_parameters(210e9, 0.3)


def model(build):
    MODELS[build.__name__] = cache(build)
    return MODELS[build.__name__]


def source(v, w):
    return w.f * v


def force(v, w):
    return dot(w.f, v)


def grid(kind, *cells, size=(1.0, 1.0, 1.0)):
    """A box with its inner vertices displaced, so that no symmetry hides a fault."""
    mesh = kind.init_tensor(*(np.linspace(0, extent, n + 1) for n, extent in zip(cells, size, strict=False)))
    inner = mesh.interior_nodes()
    p = mesh.p.copy()
    spacing = np.array(size[: len(cells)]) / cells
    p[:, inner] += spacing[:, None] * np.random.default_rng(0).uniform(-0.15, 0.15, p[:, inner].shape)
    ends = {"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > size[0] * (1 - 1e-9)}
    return kind(p, mesh.t).with_boundaries(ends)


def poisson(mesh, element, kernel=None, intorder=None):
    basis = fem.Basis(mesh, element, intorder=intorder)
    return Model(
        basis, laplace.assemble(basis), Load.of(source, basis, kernel or exponential(0.3)), basis.get_dofs()
    )


for name, build in {
    "line_p1": lambda: poisson(
        fem.MeshLine(np.linspace(0, 1, 200) ** 2), fem.ElementLineP1(), exponential(0.05)
    ),
    "line_p2": lambda: poisson(fem.MeshLine(np.linspace(0, 1, 80)), fem.ElementLineP2()),
    "triangle_p1": lambda: poisson(grid(fem.MeshTri, 16, 16), fem.ElementTriP1(), exponential(0.1)),
    "triangle_p2": lambda: poisson(grid(fem.MeshTri, 7, 7), fem.ElementTriP2()),
    "triangle_bubble": lambda: poisson(grid(fem.MeshTri, 8, 8), fem.ElementTriMini(), intorder=4),
    "quadrilateral_q1": lambda: poisson(grid(fem.MeshQuad, 14, 14), fem.ElementQuad1(), gaussian(0.1), 2),
    "quadrilateral_q2": lambda: poisson(grid(fem.MeshQuad, 7, 7), fem.ElementQuad2(), intorder=4),
    "tetrahedron_p1": lambda: poisson(grid(fem.MeshTet, 5, 5, 4), fem.ElementTetP1(), exponential(0.5)),
    "tetrahedron_p2": lambda: poisson(grid(fem.MeshTet, 3, 3, 3), fem.ElementTetP2(), exponential(0.7)),
    "hexahedron_q1": lambda: poisson(grid(fem.MeshHex, 6, 6, 6), fem.ElementHex1(), exponential(0.5), 2),
    "hexahedron_q2": lambda: poisson(grid(fem.MeshHex, 3, 3, 3), fem.ElementHex2(), exponential(0.7), 4),
    "curved_disk": lambda: poisson(fem.MeshTri2.init_circle(2), fem.ElementTriP2(), exponential(0.8)),
}.items():
    MODELS[name] = cache(build)


def square(cells=14):
    return fem.Basis(grid(fem.MeshTri, cells, cells), fem.ElementTriP1())


def with_operator(form, kernel=None, held=None):
    basis = square()
    load = Load.of(source, basis, kernel or exponential(0.2))
    return Model(basis, fem.BilinearForm(form).assemble(basis), load, basis.get_dofs(held))


@model
def anisotropic_with_reaction():
    def form(u, v, w):
        x, y = w.x
        diffusion = np.array([[1 + 50 * x, 0.3 * y], [0.3 * y, 0.1 + y]])
        return dot(mul(diffusion, grad(u)), grad(v)) + 20 * x * u * v

    return with_operator(form)


@model
def stiff_inclusion():
    def form(u, v, w):
        return np.where(abs(w.x - 0.5).max(axis=0) < 0.25, 1e6, 1.0) * dot(grad(u), grad(v))

    return with_operator(form)


@model
def soft_inclusion():
    def form(u, v, w):
        return np.where(abs(w.x - 0.3).max(axis=0) < 0.12, 1e-6, 1.0) * dot(grad(u), grad(v))

    return with_operator(form)


@model
def convection():
    return with_operator(lambda u, v, w: 0.01 * dot(grad(u), grad(v)) + (u.grad[0] + w.x[0] * u.grad[1]) * v)


@model
def helmholtz():
    return with_operator(lambda u, v, w: dot(grad(u), grad(v)) - 150 * u * v)


@model
def neumann_flux():
    basis = square()
    load = Load.of(source, basis.boundary("right"), exponential(0.2))
    return Model(basis, laplace.assemble(basis), load, basis.get_dofs("left"))


@model
def robin():
    basis = square()
    A = laplace.assemble(basis) + 0.01 * mass.assemble(basis.boundary())
    return Model(basis, A, Load.of(source, basis.boundary(), exponential(0.2)))


@model
def inhomogeneous_dirichlet():
    plain = MODELS["triangle_p2"]()
    return replace(plain, x=1e6 + np.sin(5 * plain.basis.doflocs[0]))


@model
def loads_on_three_bases():
    basis = square()
    corner = basis.with_elements(lambda x: (x[0] > 0.6) & (x[1] < 0.4))
    load = Load.of(source, basis.boundary("right"), gaussian(0.2))
    load += Load.of(lambda v, w: 30 * w.f * v, corner, exponential(0.1))
    load += Load.of(source, basis, exponential(1.0), scale=lambda x: 3 * x[1] ** 2)
    return Model(basis, laplace.assemble(basis), load, basis.get_dofs("left"))


@model
def two_fields_in_one_form():
    def form(v, w):
        return w.f * v + w.g * v.grad[0] + w.x[0] * v

    basis, zero = square(), 0.0
    f = Load.of(form, basis, exponential(0.2), g=zero)
    g = Load.of(lambda v, w: w.f * v.grad[0], basis, gaussian(0.3), mean=2.0)
    fields = {
        "f": sm.RandomField(sm.Exponential(0.2), 1.0, sampling="quadrature"),
        "g": sm.RandomField(sm.Gaussian(0.3), 2.0, sampling="quadrature"),
    }
    load = replace(f + g, ours=sm.RandomLinearForm(form).assemble(basis, **fields))
    return Model(basis, laplace.assemble(basis), load, basis.get_dofs())


@model
def nodal_sampling():
    basis = fem.Basis(grid(fem.MeshTet, 7, 7, 7), fem.ElementTetP1())
    (kernel, formula), M = exponential(0.2), mass.assemble(basis).toarray()
    ours = sm.RandomLinearForm(source).assemble(basis, f=sm.RandomField(kernel, 1.0, sampling="nodes"))
    load = Load(ours, M.sum(axis=1), M @ formula(basis.doflocs, basis.doflocs) @ M)
    return Model(basis, laplace.assemble(basis), load, basis.get_dofs())


@model
def white_noise():
    basis = square()
    ours = sm.RandomLinearForm(source).assemble(basis, f=sm.RandomField(sm.WhiteNoise(3.0)))
    load = Load(ours, basis.zeros(), 3 * mass.assemble(basis).toarray())
    return Model(basis, laplace.assemble(basis), load, basis.get_dofs())


@model
def spherical_kernel():
    def formula(x, y):
        r = np.minimum(-np.log(exponential(1.0)[1](x, y)) / 0.1, 1.0)
        return 1 - 1.5 * r + 0.5 * r**3

    return poisson(grid(fem.MeshTri, 20, 20), fem.ElementTriP1(), (sm.Spherical(0.1), formula))


@model
def sum_of_rotated_and_custom_kernels():
    axes = np.array([[0.8, -0.6], [0.6, 0.8]])
    stretch = axes.T / np.array([[1.0], [0.15]])

    def formula(x, y):
        r = -np.log(exponential(1.0)[1](stretch @ x, stretch @ y))
        return np.exp(-(r**1.5)) + 2 * np.minimum(x[0][:, None], y[0])

    brownian = sm.CustomKernel(lambda x, y: np.minimum(x[0], y[0]))
    kernel = sm.PoweredExponential(1.5, (1.0, 0.15), axes=axes) + 2 * brownian
    return poisson(grid(fem.MeshTri, 14, 14), fem.ElementTriP1(), (kernel, formula))


@model
def random_coefficient():
    basis = square()
    A, D = laplace.assemble(basis), basis.get_dofs({"left", "right"})
    u0 = fem.solve(*fem.condense(A, x=basis.doflocs[0] ** 2, D=D))
    load = Load.of(lambda v, w: -w.f * dot(grad(w.u0), grad(v)), basis, exponential(0.2), mean=0.0, u0=u0)
    return Model(basis, A, load, D, u0)


@model
def interior_penalty():
    mesh, element = grid(fem.MeshTri, 6, 6), fem.ElementDG(fem.ElementTriP1())
    basis = fem.Basis(mesh, element)
    sides = [fem.InteriorFacetBasis(mesh, element, side=side) for side in (0, 1)]

    @fem.BilinearForm
    def jumps(u, v, w):
        ju, jv = fem.helpers.jump(w, u, v)
        return 20 / w.h * ju * jv - (dot(grad(u), w.n) * jv + dot(grad(v), w.n) * ju) / 2

    A = laplace.assemble(basis) + fem.asm(jumps, sides, sides) + 100 * mass.assemble(basis.boundary())
    return Model(basis, A, Load.of(source, basis, exponential(0.3)))


@model
def upwind_p0():
    """Its inflow cell has nothing but a diagonal entry of one, like a row after `enforce`."""
    basis = fem.Basis(fem.MeshLine(np.linspace(0, 1, 121)), fem.ElementLineP0(), intorder=2)
    return Model(basis, np.eye(120) - np.eye(120, k=-1), Load.of(source, basis, exponential(0.1)))


def plate(element, size):
    basis = fem.Basis(grid(fem.MeshTri, 7, 7, size=(size, size)), element, intorder=4)
    A = fem.BilinearForm(lambda u, v, w: ddot(dd(u), dd(v))).assemble(basis)
    load = Load.of(source, basis, exponential(0.3 * size))
    return Model(basis, A, load, basis.get_dofs("left"), fields=[basis.nodal_dofs, basis.facet_dofs])


MODELS["morley_plate"] = cache(partial(plate, fem.ElementTriMorley(), 1.0))
MODELS["morley_plate_in_millimetres"] = cache(partial(plate, fem.ElementTriMorley(), 1000.0))


@model
def mixed_poisson():
    basis = fem.Basis(grid(fem.MeshTri, 7, 7), fem.ElementTriRT1() * fem.ElementTriP0())
    A = fem.BilinearForm(lambda s, u, t, v, w: dot(s, t) + div(s) * v + div(t) * u).assemble(basis)
    load = Load.of(lambda t, v, w: -w.f * v, basis, exponential(0.3))
    return Model(basis, A, load, fields=basis.split_indices())


@model
def maxwell():
    basis = fem.Basis(grid(fem.MeshTet, 3, 3, 3), fem.ElementTetN1())
    A = fem.BilinearForm(lambda u, v, w: dot(curl(u), curl(v)) - dot(u, v)).assemble(basis)
    return Model(basis, A, Load.of(force, basis, exponential(0.7), components=np.eye(3)), basis.get_dofs())


def stokes(viscosity, size, element=None):
    mesh = grid(fem.MeshTri, 5, 5, size=(size, size))
    basis = fem.Basis(mesh, fem.ElementVector(element or fem.ElementTriP2()) * fem.ElementTriP1(), intorder=4)

    @fem.BilinearForm
    def form(u, p, v, q, w):
        return viscosity * ddot(grad(u), grad(v)) - div(u) * q - div(v) * p

    load = Load.of(lambda v, q, w: dot(w.f, v), basis, exponential(0.4 * size), components=np.eye(2))
    walls = basis.get_dofs(np.setdiff1d(mesh.boundary_facets(), mesh.boundaries["right"]))
    D = np.intersect1d(walls.flatten(), basis.split_indices()[0])
    return Model(basis, form.assemble(basis), load, D, fields=basis.split_indices())


MODELS["stokes"] = cache(partial(stokes, 1.0, 1.0))
MODELS["stokes_in_the_mantle"] = cache(partial(stokes, 1e21, 1e6))
MODELS["stokes_with_bubbles"] = cache(partial(stokes, 1e-3, 1e-4, fem.ElementTriMini()))


@model
def thermoelastic():
    """The load reaches the displacement only through the temperature, and the units are far apart."""
    element = fem.ElementVector(fem.ElementTriP1()) * fem.ElementTriP1()
    basis = fem.Basis(grid(fem.MeshTri, 7, 7), element, intorder=2)

    @fem.BilinearForm
    def form(u, T, v, s, w):
        return 2e11 * ddot(sym_grad(u), sym_grad(v)) - 2e6 * T * div(v) + 40 * dot(grad(T), grad(s))

    load = Load.of(lambda v, s, w: 1e4 * w.f * s, basis, exponential(0.3))
    return Model(basis, form.assemble(basis), load, basis.get_dofs("left"), fields=basis.split_indices())


def beam(load_on, mesh=None, element=None):
    mesh = mesh or grid(fem.MeshTri, 24, 5, size=(4.0, 0.4))
    basis = fem.Basis(mesh, fem.ElementVector(element or fem.ElementTriP1()))
    return Model(basis, linear_elasticity(*STEEL).assemble(basis), load_on(basis), basis.get_dofs("left"))


@model
def correlated_body_force():
    components = 1e8 * np.array([[4.0, -1.8], [-1.8, 1.0]])
    return beam(lambda basis: Load.of(force, basis, exponential(0.5), components=components))


@model
def traction():
    return beam(lambda basis: Load.of(force, basis.boundary("right"), gaussian(0.2), components=np.eye(2)))


@model
def pressure():
    mesh = grid(fem.MeshTet, 8, 2, 2, size=(2.0, 0.4, 0.4))
    return beam(
        lambda basis: Load.of(lambda v, w: -1e5 * w.f * dot(w.n, v), basis.boundary(), exponential(0.6)),
        mesh,
        fem.ElementTetP1(),
    )


@model
def thermal_strain():
    def form(v, w):
        return (3 * STEEL[0] + 2 * STEEL[1]) * 1.2e-5 * w.f * fem.helpers.trace(sym_grad(v))

    return beam(lambda basis: Load.of(form, basis, exponential(0.5)))


@model
def shaking_support():
    plain, (kernel, formula) = traction(), gaussian(0.3)
    D, components = plain.D.flatten(), 1e-16 * np.array([[1.0, 0.5], [0.5, 2.0]])
    mean, covariance = plain.load.mean.copy(), plain.load.covariance.copy()
    points = plain.basis.doflocs[:, D]
    covariance[np.ix_(D, D)] = components[np.ix_(D % 2, D % 2)] * formula(points, points)
    x = sm.RandomField(kernel, components=components)
    return replace(plain, x=x, load=Load(plain.load.ours, mean, covariance))


def random_wall(source_field):
    """The wall's field is `x`; `source_field(x)` is that of the load."""
    basis = square()
    D, (kernel, formula) = basis.get_dofs().flatten(), exponential(0.3)
    x = sm.RandomField(kernel, 2.0, sampling="quadrature")
    f = source_field(x)
    B, points = loadings(lambda v, w: 20 * w.f * v, basis, "f")
    B[D] = 0.0
    points = np.hstack([points, basis.doflocs[:, D]])
    of_load = np.hstack([B, np.zeros((basis.N, D.size))]) * isinstance(f, sm.RandomField)
    of_wall = np.hstack([0 * B, np.eye(basis.N)[:, D]])
    parts = [of_load + of_wall] if f is x else [of_load, of_wall]
    covariance = sum(part @ formula(points, points) @ part.T for part in parts)
    ours = sm.RandomLinearForm(lambda v, w: 20 * w.f * v).assemble(basis, f=f)
    load = Load(ours, 2 * (B.sum(axis=1) + of_wall.sum(axis=1)), covariance)
    return Model(basis, laplace.assemble(basis), load, D, x)


@model
def random_dirichlet():
    return random_wall(lambda x: 2.0)


@model
def random_dirichlet_and_independent_load():
    return random_wall(lambda x: sm.RandomField(sm.Exponential(0.3), 2.0, sampling="quadrature"))


@model
def one_field_as_dirichlet_data_and_load():
    return random_wall(lambda x: x)
