"""`method="auto"` at `tol=1e-3` on the models that engineers bring.

    python -m benchmarks.default_method [--sampling auto] [--custom] [CASE ...]

The solid is a cube less one octant with displaced vertices; the plane is an L. Each row runs in a new
process. The clock runs from the assembled `A` to the last answer, and includes the load's assembly.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem as fem
from scipy import sparse
from scipy.spatial.distance import cdist
from skfem.helpers import ddot, div, dot, grad, sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace

import skfem_moments as sm
from benchmarks.measure import Row, in_new_process, in_time_units, median_run, print_table
from skfem_moments.covariance.load_variances import load_variances
from skfem_moments.inverse import inverse_of
from skfem_moments.inverse.system import LinearSystem

CHECKED = 24
STEEL = lame_parameters(2.1e11, 0.3)


@dataclass
class Model:
    basis: Any
    A: Any
    held: np.ndarray
    form: Callable[..., Any] = lambda v, w: w.f * v
    loaded: Any = None
    components: np.ndarray | None = None


def notched_cube(cells: int) -> fem.MeshTet:
    mesh = fem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)
    mesh = mesh.restrict(np.flatnonzero((mesh.p[:, mesh.t].mean(axis=1) < 0.5).any(axis=0)))
    p, inner = mesh.p.copy(), interior(mesh.p)
    p[:, inner] += np.random.default_rng(0).uniform(-0.15, 0.15, (3, inner.sum())) / cells
    return fem.MeshTet(p, mesh.t)


def interior(p: np.ndarray) -> np.ndarray:
    """Found from the coordinates, since the facets of a large mesh would set the peak memory."""
    return (p > 0).all(axis=0) & (p < 1).all(axis=0) & (p < 0.5 - 1e-9).any(axis=0)


def diffusion(cells: int, speed: float = 0.0) -> Model:
    mesh = notched_cube(cells)
    basis = fem.Basis(mesh, fem.ElementTetP1())
    form = fem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) + speed * (u.grad[0] + u.grad[1] / 2) * v)
    return Model(basis, (form if speed else laplace).assemble(basis), np.flatnonzero(~interior(mesh.p)))


def plane() -> Model:
    basis = fem.Basis(fem.MeshTri.init_lshaped().refined(8), fem.ElementTriP1())
    return Model(basis, laplace.assemble(basis), basis.get_dofs().flatten())


def solid(thermal: bool) -> Model:
    basis = fem.Basis(notched_cube(24), fem.ElementVector(fem.ElementTetP1()))
    A, held = linear_elasticity(*STEEL).assemble(basis), basis.get_dofs(lambda x: x[2] == 0).flatten()
    if thermal:
        return Model(basis, A, held, lambda v, w: 6e6 * w.f * div(v))
    free_faces = basis.boundary(basis.mesh.facets_satisfying(lambda x: x[2] > 0, boundaries_only=True))
    return Model(basis, A, held, lambda v, w: -1e6 * w.f * dot(w.n, v), free_faces)


def stokes() -> Model:
    basis = fem.Basis(notched_cube(10), fem.ElementVector(fem.ElementTetP2()) * fem.ElementTetP1())
    form = fem.BilinearForm(lambda u, p, v, q, w: ddot(grad(u), grad(v)) - p * div(v) - q * div(u))
    walls = basis.get_dofs(basis.mesh.facets_satisfying(lambda x: x[2] < 1, boundaries_only=True))
    held = np.intersect1d(walls.flatten(), basis.split_indices()[0])
    return Model(basis, form.assemble(basis), held, lambda v, q, w: dot(w.f, v), components=np.eye(3))


@dataclass(frozen=True)
class Case:
    title: str
    build: Callable[[], Model]
    divisor: float
    kernel: str = "exponential"
    question: Callable[[Any], Any] = lambda u: None


def strains(u: Any) -> Any:
    return u.cell_variance(lambda u, w: sym_grad(u))


CASES = {
    "rough": Case("diffusion, diam/32", lambda: diffusion(50), 32),
    "medium": Case("diffusion, diam/8", lambda: diffusion(50), 8),
    "smooth": Case("diffusion, Matérn 5/2, diam", lambda: diffusion(50), 1, "Matérn"),
    "white": Case("diffusion, white noise", lambda: diffusion(50), 1, "white"),
    "plane": Case("a plane L, diam/71", plane, 71),
    "convection": Case(
        "convection, diam/8, with 100 samples", lambda: diffusion(34, 40), 8, question=lambda u: u.sample(100)
    ),
    "pressure": Case(
        "a solid under pressure, diam/8, with strains", lambda: solid(False), 8, question=strains
    ),
    "thermal": Case("the same under thermal strain", lambda: solid(True), 8, question=strains),
    "stokes": Case("Taylor-Hood Stokes, diam/8", stokes, 8),
    "large-rough": Case("diffusion, diam/32", lambda: diffusion(96), 32),
    "large-smooth": Case("diffusion, Matérn 5/2, diam", lambda: diffusion(96), 1, "Matérn"),
}


def kernel_of(case: Case, length: float, custom: bool) -> Any:
    if case.kernel == "white":
        return sm.WhiteNoise()
    if not custom:
        return sm.Matern(2.5, length) if case.kernel == "Matérn" else sm.Exponential(length)

    def function(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        r = cdist(x.T, y.T) / length
        return (
            (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r) if case.kernel == "Matérn" else np.exp(-r)
        )

    return sm.CustomKernel(function, length=length)


def error_at_probes(model: Model, load: Any, u: Any) -> float:
    """Against `gᵀ C_f g` with the true kernel, at the largest variance of each field and a draw."""
    free = np.setdiff1d(np.arange(model.basis.N), model.held)
    A = sparse.csr_array(model.A)[free][:, free]
    inverse, worst = inverse_of(LinearSystem(A, model.basis.doflocs[:, free])), 0.0
    is_composite = isinstance(model.basis.elem, fem.ElementComposite)
    for dofs in model.basis.split_indices() if is_composite else [free]:
        dofs = np.intersect1d(dofs, free)
        probes = np.append(
            np.random.default_rng(5).choice(dofs, CHECKED - 1), dofs[u.variance[dofs].argmax()]
        )
        units, G = 1.0 * (free[:, None] == probes), np.zeros((model.basis.N, CHECKED))
        G[free] = inverse.solve(units, transposed=True)
        assert abs(A.T @ G[free] - units).max() < 1e-6
        exact = load_variances(load.covariance, G, 2e-4)
        worst = max(worst, abs(u.variance[probes] - exact).max() / exact.max())
    return worst


def measure(name: str, sampling: str, custom: bool) -> Row:
    case = CASES[name]
    model = case.build()
    length = np.linalg.norm(np.ptp(model.basis.mesh.p, axis=1)) / case.divisor

    def job() -> tuple[Any, Any]:
        field = sm.RandomField(
            kernel_of(case, length, custom), components=model.components, sampling=sampling
        )
        load = sm.RandomLinearForm(model.form).assemble(model.loaded or model.basis, f=field)
        u = sm.solve_moments(model.A, load, D=model.held)
        case.question(u)
        return load, u

    run = median_run(job)
    load, u = run.result
    return {
        "case": case.title,
        "unknowns": int(model.basis.N - len(model.held)),
        "T": run.seconds,
        "GB": run.gigabytes,
        **{key: u.statistics.get(key, 0) for key in ("rank", "samples")},
        "estimate": f"{u.error_estimate:.1e}",
        "error": f"{error_at_probes(model, load, u):.1e}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--sampling", default="nodes")
    parser.add_argument("--custom", action="store_true", help="the same function as a CustomKernel")
    options = parser.parse_args()
    rows = (
        in_new_process(measure, name, options.sampling, options.custom) for name in options.cases or CASES
    )
    print_table(in_time_units(rows))
