"""Convergence of the H-matrix solution on nested dumbbells to a low-rank one on a finer mesh (5.2)."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.models.poisson import mass

import skfem_moments as sm
from benchmarks.diffusion import Model
from benchmarks.measure import print_table
from meshes.generate import dumbbell

TOL = 1e-4  # well below the error of the finest level
SKETCH = 48


def solve(model: Model, method: str, length: float) -> sm.Moments:
    load = model.load("Matérn 5/2", model.diameter / length)
    return sm.solve_moments(model.A, load, D=model.held, method=method, tol=TOL)


def prolongation(coarse: skfem.MeshTet, fine: skfem.MeshTet) -> sparse.csr_array:
    """A refined mesh keeps the vertices, and appends the midpoints of the edges."""
    keep = sparse.eye_array(coarse.nvertices, format="csr")
    P = sparse.vstack([keep, (keep[coarse.edges[0]] + keep[coarse.edges[1]]) / 2], format="csr")
    np.testing.assert_allclose(P @ coarse.p.T, fine.p.T, atol=1e-12)
    return P


def l2_norm(apply: Any, weights: np.ndarray) -> float:
    """Of a symmetric kernel whose eigenvalues decay quickly, with lumped masses as the quadrature."""
    roots = np.sqrt(weights)[:, None]
    samples = roots * apply(roots * np.random.default_rng(0).standard_normal((len(weights), SKETCH)))
    return float(np.linalg.norm(roots * apply(roots * np.linalg.qr(samples)[0])))


def w11_norm(basis: skfem.Basis, values: np.ndarray) -> float:
    integrand = skfem.Functional(lambda w: np.abs(w.e) + np.linalg.norm(w.e.grad, axis=0))
    return integrand.assemble(basis, e=basis.interpolate(values))


def rows(coarsest: int, refinements: int) -> Iterator[dict[str, Any]]:
    meshes = [dumbbell(coarsest)]
    for _ in range(refinements):
        meshes.append(meshes[-1].refined())
    finest = Model(meshes[-1])
    reference = solve(finest, "lowrank", finest.diameter)
    weights = mass.assemble(finest.basis) @ np.ones(finest.basis.N)
    sizes = np.array([l2_norm(reference.covariance.dot, weights), w11_norm(finest.basis, reference.variance)])
    previous = np.full(2, np.nan)
    for level, mesh in enumerate(meshes[:-1]):
        P = sparse.eye_array(mesh.nvertices, format="csr")
        for coarse, fine in zip(meshes[level:], meshes[level + 1 :], strict=False):
            P = prolongation(coarse, fine) @ P
        model = Model(mesh)
        u = solve(model, "hmatrix", finest.diameter)

        def difference(X: np.ndarray, u: sm.Moments = u, P: sparse.csr_array = P) -> np.ndarray:
            return reference.covariance @ X - P @ (u.covariance @ (P.T @ X))

        errors = np.array(
            [l2_norm(difference, weights), w11_norm(finest.basis, reference.variance - P @ u.variance)]
        )
        orders, previous = np.log2(previous / errors), errors
        yield {
            "unknowns": len(model.free),
            "reference": len(finest.free),
            "covariance in L²": errors[0] / sizes[0],
            "order": orders[0] if level else "",
            "variance in W¹¹": errors[1] / sizes[1],
            "order ": orders[1] if level else "",
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coarsest", type=int, default=20, help="unknowns of the first mesh, roughly")
    parser.add_argument("--refinements", type=int, default=4, help="the last one is the reference")
    options = parser.parse_args()
    print_table(rows(options.coarsest, options.refinements))
