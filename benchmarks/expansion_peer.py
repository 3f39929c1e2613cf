"""100 modes of Matérn 3/2 with ℓ = diam/8 on a tetrahedral cube, against OpenTURNS.

python -m benchmarks.expansion_peer [--side 24] [--modes 100]
"""

from argparse import ArgumentParser
from collections.abc import Iterator
from typing import Any

import numpy as np
import skfem as fem

from .measure import in_new_process, peak_gigabytes, print_table, timed

LENGTH = np.sqrt(3) / 8


def cube(side: int) -> fem.MeshTet:
    return fem.MeshTet.init_tensor(*[np.linspace(0, 1, side)] * 3)


def ours(side: int, modes: int) -> tuple[np.ndarray, float, float]:
    import skfem_moments as sm  # Each process holds one library only.

    def expand(mesh: fem.MeshTet) -> np.ndarray:
        basis = fem.Basis(mesh, fem.ElementTetP1())
        return sm.karhunen_loeve(sm.Matern(1.5, LENGTH), basis, n_modes=modes).eigenvalues

    return *timed(expand, cube(side)), peak_gigabytes()


def openturns(side: int, modes: int) -> tuple[np.ndarray, float, float]:
    import openturns as ot

    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", "SPECTRA")
    mesh = cube(side)
    algorithm = ot.KarhunenLoeveP1Algorithm(
        ot.Mesh(mesh.p.T, mesh.t.T.tolist()), ot.MaternModel([LENGTH] * 3, [1.0], 1.5), 0.0
    )
    algorithm.setNbModes(modes)
    _, seconds = timed(algorithm.run)
    return np.array(algorithm.getResult().getEigenvalues()), seconds, peak_gigabytes()


def rows(side: int, modes: int) -> Iterator[dict[str, Any]]:
    reference = None
    for name, run in (("skfem-moments", ours), ("OpenTURNS", openturns)):
        values, seconds, gigabytes = in_new_process(run, side, modes)
        reference = values if reference is None else reference
        yield {
            "library": name,
            "vertices": side**3,
            "seconds": seconds,
            "peak GB": gigabytes,
            "first eigenvalue": f"{values[0]:.6g}",
            "last eigenvalue": f"{values[-1]:.6g}",
            "largest difference": f"{abs(values / reference[: len(values)] - 1).max():.3%} in {len(values)}",
        }


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=24, help="vertices along an edge")
    parser.add_argument("--modes", type=int, default=100)
    arguments = parser.parse_args()
    print_table(rows(arguments.side, arguments.modes))
