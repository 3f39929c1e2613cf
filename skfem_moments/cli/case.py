"""Where a model is held and where it is loaded."""

from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem

from ..assembly.bases import cell_basis
from .places import boundary_facets, region_cells
from .supports import Supports
from .wedge_faces import WedgeFaceBasis

_PLACES = """\
WHERE is a boundary's name or a plane: x=min, z=max, y=0.25. After a colon, --dirichlet takes
a value (hot:100), or in elasticity the held directions (z=min:z, pin:xy, x=max:x=0.001,y)."""


@dataclass(frozen=True)
class Case:
    """By default the whole volume is loaded, and all of the boundary that carries no load is held."""

    supports: Supports
    load_basis: skfem.AbstractBasis

    @staticmethod
    def add_options(parser: ArgumentParser) -> None:
        group = parser.add_argument_group("supports and the place of the load", _PLACES)
        where: dict[str, Any] = {"action": "extend", "metavar": "WHERE"}
        group.add_argument("--dirichlet", nargs="*", help="hold these (default: all not loaded)", **where)
        place = group.add_mutually_exclusive_group().add_argument
        place("--load-boundary", nargs="+", help="load these, by a flux or a pressure", **where)
        place("--load-region", nargs="+", action="extend", metavar="NAME", help="load these (default: all)")

    @classmethod
    def of(cls, arguments: Namespace, basis: skfem.CellBasis) -> "Case":
        mesh = basis.mesh
        facets = boundary_facets(mesh, arguments.load_boundary or ())
        if arguments.dirichlet is None:
            supports = Supports.all_but(basis, facets)
        else:
            supports = Supports.of(basis, arguments.dirichlet)
        if len(supports.dofs) == basis.N:
            cure = "name fewer boundaries with --dirichlet"
            if not isinstance(mesh, skfem.MeshWedge1):
                cure = f"use --refine{' or --order 2' * (arguments.order == 1)}, or {cure}"
            raise ValueError(f"every node is held, so nothing is left to solve; {cure}")
        if arguments.load_boundary:
            if np.isin(facets, supports.clamped_facets).all():
                raise ValueError("the loaded boundary is also held, so the load has no effect")
            if isinstance(mesh, skfem.MeshWedge1):
                return cls(supports, WedgeFaceBasis(mesh, basis.elem, facets))
            return cls(supports, skfem.FacetBasis(mesh, basis.elem, facets=facets))
        if arguments.load_region:
            cells = np.unique(np.concatenate([region_cells(mesh, name) for name in arguments.load_region]))
            return cls(supports, cell_basis(mesh, basis.elem, elements=cells))
        return cls(supports, basis)

    def sizes(self, arguments: Namespace, basis: skfem.CellBasis) -> dict[str, Any]:
        """The first facts of a report."""
        return {
            "mesh": arguments.mesh,
            "cells": basis.mesh.nelements,
            "vertices": basis.mesh.nvertices,
            "unknowns": basis.N - len(self.supports.dofs),
        }
