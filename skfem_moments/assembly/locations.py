"""Where the degrees of freedom of a basis lie."""

import numpy as np
from skfem import AbstractBasis, Element, Mapping


def dof_locations(basis: AbstractBasis) -> np.ndarray:
    """Return a finite point for each DOF, `(dim, N)`; one that has no place gets the centre of its cell."""
    if hasattr(basis, "bases"):
        return np.hstack([dof_locations(part) for part in basis.bases[: 1 if basis.equal_dofnum else None]])
    known = getattr(basis, "doflocs", None)
    if known is not None and _has_locations(basis.elem, basis.Nbfun) and np.isfinite(known).all():
        return known
    return mapped_locations(basis.mapping, basis.elem, basis.dofs.element_dofs, basis.N)


def mapped_locations(mapping: Mapping, element: Element, element_dofs: np.ndarray, count: int) -> np.ndarray:
    """Return the points of `count` DOFs that `element_dofs` numbers in all cells of a mesh."""
    centre = element.refdom.p.mean(axis=1)
    reference = np.tile(centre, (len(element_dofs), 1))
    if _has_locations(element, len(element_dofs)):
        reference = np.where(np.isfinite(element.doflocs), element.doflocs, centre)
    points = np.zeros((len(centre), count))
    for dofs, X in zip(element_dofs, reference, strict=True):
        points[:, dofs] = mapping.F(X[:, None])[:, :, 0]
    return points


def _has_locations(element: Element, count: int) -> bool:
    return np.shape(getattr(element, "doflocs", ())) == (count, element.refdom.dim())
