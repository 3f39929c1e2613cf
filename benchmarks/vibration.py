"""Time the RMS field of a solid against SciPy's modes alone: python -m benchmarks.vibration [UNKNOWNS]"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import skfem
from scipy.sparse.linalg import eigsh
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

import skfem_moments as sm

from .measure import Row, median_run, print_table

MODES = 40


def steel_block(unknowns: int) -> tuple[skfem.CellBasis, Any, Any, Any]:
    """A block of 2 × 1 × 0.4 m in linear tetrahedra, clamped at one end: its basis, K, M and held DOFs."""
    per_metre = (unknowns / 3 / 0.8) ** (1 / 3)
    mesh = skfem.MeshTet.init_tensor(*(np.linspace(0, side, round(side * per_metre)) for side in (2, 1, 0.4)))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP1()))
    K = linear_elasticity(*lame_parameters(2.1e11, 0.3)).assemble(basis)
    M = skfem.BilinearForm(lambda u, v, w: 7850 * dot(u, v)).assemble(basis)
    return basis, K, M, basis.get_dofs(lambda x: x[0] == 0)


def loads(basis: skfem.CellBasis, M: Any) -> dict[str, Any]:
    """Functions that assemble each load, so that this is timed too."""
    top = basis.boundary(basis.mesh.facets_satisfying(lambda x: np.isclose(x[2], 0.4)))
    form, field = sm.RandomLinearForm(lambda v, w: w.p * v[2]), sm.RandomField(sm.Exponential(0.3))
    upward = np.arange(basis.N) % 3 == 2
    return {
        "pressure, exponential, 0.3 m": lambda: form.assemble(top, p=field),
        "base acceleration": lambda: -(M @ upward) * sm.RandomVector(1.0),
        "volume force, exponential, 0.3 m": lambda: form.assemble(basis, p=field),
    }


def measure(unknowns: int) -> Iterator[Row]:
    basis, K, M, D = steel_block(unknowns)
    K_free, M_free = skfem.condense(K, M, D=D, expand=False)
    peer = median_run(lambda: eigsh(K_free, MODES, M_free, sigma=0)[0])
    frequencies = np.sqrt(np.sort(peer.result)) / (2 * np.pi)

    def response(assemble: Any) -> tuple[float, np.ndarray]:
        u = sm.solve_vibration(K, M, assemble(), band=(20, 1.001 * frequencies[-1]), damping=0.02, D=D)
        return u.error_estimate, u.natural_frequencies[:MODES]

    for name, assemble in loads(basis, M).items():
        run = median_run(response, assemble)
        estimate, found = run.result
        yield {
            "load": name,
            "unknowns": K_free.shape[0],
            "time over that of `eigsh`": run.seconds / peer.seconds,
            "estimate": f"{estimate:.1e}",
            "frequencies differ by": f"{abs(found / frequencies - 1).max():.0e}",
        }


if __name__ == "__main__":
    print_table(measure(int(sys.argv[1]) if sys.argv[1:] else 41_000))
