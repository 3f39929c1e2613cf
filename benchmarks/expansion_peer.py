"""100 modes of Matérn 3/2 with ℓ = diam/8 on a tetrahedral cube, against OpenTURNS.

python -m benchmarks.expansion_peer [--side 24] [--modes 100]
"""

from argparse import ArgumentParser
from collections.abc import Iterator

import numpy as np
import skfem as fem

from .measure import Row, Run, in_new_process, median_run, print_table

LENGTH = np.sqrt(3) / 8


def cube(side: int) -> fem.MeshTet:
    return fem.MeshTet.init_tensor(*[np.linspace(0, 1, side)] * 3)


def ours(side: int, modes: int) -> Run:
    import skfem_moments as sm  # Each process holds one library only.

    def expand(mesh: fem.MeshTet) -> np.ndarray:
        basis = fem.Basis(mesh, fem.ElementTetP1())
        return sm.karhunen_loeve(sm.Matern(1.5, LENGTH), basis, n_modes=modes).eigenvalues

    return median_run(expand, cube(side))


def openturns(side: int, modes: int) -> Run:
    import openturns as ot

    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", "SPECTRA")

    def expand(mesh: ot.Mesh) -> np.ndarray:
        algorithm = ot.KarhunenLoeveP1Algorithm(mesh, ot.MaternModel([LENGTH] * 3, [1.0], 1.5), 0.0)
        algorithm.setNbModes(modes)
        algorithm.run()
        return np.array(algorithm.getResult().getEigenvalues())

    mesh = cube(side)
    return median_run(expand, ot.Mesh(mesh.p.T, mesh.t.T.tolist()))


def rows(side: int, modes: int) -> Iterator[Row]:
    own, peer = (in_new_process(library, side, modes) for library in (ours, openturns))
    for name, run in (("skfem-moments", own), ("OpenTURNS", peer)):
        yield {
            "library": name,
            "vertices": side**3,
            "time over ours": run.seconds / own.seconds,
            "GB": run.gigabytes,
            "eigenvalues differ by": f"{100 * abs(run.result / own.result - 1).max():.2g} %",
        }


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=24, help="vertices along an edge")
    parser.add_argument("--modes", type=int, default=100)
    arguments = parser.parse_args()
    print_table(rows(arguments.side, arguments.modes))
