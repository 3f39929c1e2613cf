"""Where the degrees of freedom of a basis lie."""

import numpy as np
from skfem import AbstractBasis, Element

from .elements import bases_of


def dof_locations(basis: AbstractBasis) -> np.ndarray:
    """Return a finite point for each DOF, `(dim, N)`; one that has no place gets the centre of its cell."""
    if hasattr(basis, "bases"):
        return np.hstack([dof_locations(part) for part in bases_of(basis)])
    is_filled = (
        hasattr(basis, "doflocs") and _maps_all_cells(basis) and _has_locations(basis.elem, basis.Nbfun)
    )
    if is_filled and np.isfinite(basis.doflocs).all():
        return basis.doflocs
    return mapped_locations(basis, basis.elem, basis.dofs.element_dofs, basis.N)


def mapped_locations(
    basis: AbstractBasis, element: Element, element_dofs: np.ndarray, count: int
) -> np.ndarray:
    """Return the points of `count` DOFs that `element_dofs` numbers in all cells of the mesh."""
    mapping = basis.mapping if _maps_all_cells(basis) else basis.mesh.mapping()
    centre = element.refdom.p.mean(axis=1)
    reference = np.tile(centre, (len(element_dofs), 1))
    if _has_locations(element, len(element_dofs)):
        reference = np.where(np.isfinite(element.doflocs), element.doflocs, centre)
    points = np.zeros((len(centre), count))
    for dofs, X in zip(element_dofs, reference, strict=True):
        points[:, dofs] = mapping.F(X[:, None])[:, :, 0]
    return points


def _maps_all_cells(basis: AbstractBasis) -> bool:
    """A mapping may be built for a subdomain alone; scikit-fem then leaves `doflocs` at zero."""
    return getattr(basis.mapping, "tind", None) is None


def _has_locations(element: Element, count: int) -> bool:
    return np.shape(getattr(element, "doflocs", ())) == (count, element.refdom.dim())
