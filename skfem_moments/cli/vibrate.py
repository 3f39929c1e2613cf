"""`skfem-moments vibrate`: the random vibration of an elastic part under a pressure or on a shaking base."""

import time
from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from skfem.helpers import dot

from ..assembly.field import RandomField
from ..assembly.random_vector import RandomVector
from ..export.figures import save_picture
from ..readers.text import is_number
from ..runtime.errors import warn
from ..runtime.progress import tracking
from ..vibration import Vibration, solve_vibration
from ..vibration.base_motion import absolute_acceleration_variance
from . import options
from .case import Case
from .elasticity import Elasticity
from .materials import MaterialOption
from .places import AXES
from .psd_table import read_psd_table
from .report import report, wants_progress

_EXAMPLES = """
skfem-moments vibrate meshes/bracket.inp --order 2 --young 2300 --density 1.05e-9 --dirichlet x=min \\
    --base-acceleration z --psd examples/shaker_test.csv --std 9810 --damping 0.02 -o shaken.vtu --png
skfem-moments vibrate meshes/bracket.inp --order 2 --young 210000 --density 7.85e-9 --dirichlet x=min \\
    --load-boundary z=10 --length 15 --psd 1e-6 --band 100 10000 --damping 0.02 -o noise.vtu
"""
_DENSITY = MaterialOption("density", "mass per volume", 1.0, options.positive_float)
_NOT_ON_A_BASE = ("load_boundary", "load_region", "direction", "kernel", "length", "nu", "exponent", "mean")


def _damping_ratio(text: str) -> float:
    if not 0 <= (value := options.finite_float(text)) < 1:
        raise ArgumentTypeError(
            f"must be a ratio from 0 to below 1, such as 0.02 for 2 percent, not {text!r}"
        )
    return value


def add_command(commands: Any) -> None:
    summary = "Compute the random vibration of an elastic part under a pressure or a base acceleration."
    parser = options.new_command(commands, "vibrate", run, summary, _EXAMPLES)
    options.add_mesh_options(parser)
    add = parser.add_argument_group(
        "vibration", "Frequencies are in Hz, and densities one-sided."
    ).add_argument
    add("--psd", required=True, metavar="VALUE|FILE", help="the load's density per Hz, or a table of it")
    add("--band", type=options.finite_float, nargs=2, metavar=("LOW", "HIGH"), help="(default: the table's)")
    add("--damping", type=_damping_ratio, required=True, metavar="RATIO", help="of every mode, such as 0.02")
    add("--base-acceleration", nargs="+", metavar="X", help="shake the supports along x, y, z or a vector")
    add("--tol", type=options.positive_float, default=1e-3, help="over the largest variance (default: 1e-3)")
    field = options.add_kernel_options(parser)
    field.description = "Without these, the load is uniform. Its density is --psd times the square of --std."
    field.add_argument("--mean", type=options.finite_float, metavar="M", help="a static part (default: 0)")
    parser.set_defaults(kernel=None)
    Case.add_options(parser)
    material = parser.add_argument_group("material", "A material's number is VALUE, REGION=VALUE or several.")
    _DENSITY.add_to(material, required=True)
    Elasticity.add_options(material)
    options.add_output_options(parser)


def run(arguments: Namespace) -> None:
    start = time.perf_counter()
    psd, band = _spectrum(arguments)
    field = _field(arguments)
    options.check_outputs(arguments)
    mesh = options.mesh_from(arguments)
    model = Elasticity(arguments, mesh)
    case = Case.of(arguments, model.basis)
    if case.supports.values.any():
        raise ValueError("--dirichlet holds at zero in vibrate; for a moving support use --base-acceleration")
    options.check_length(arguments, mesh.p)
    density = _DENSITY.in_cells(arguments, mesh)
    M = skfem.BilinearForm(lambda u, v, w: density * dot(u, v)).assemble(model.basis)
    motion = _base_motion(arguments, model.basis, case)
    u = solve_vibration(
        model.matrix(),
        M,
        _load(arguments, model, case, field, None if motion is None else -(M @ motion)),
        band=band,
        damping=arguments.damping,
        psd=psd,
        D=case.supports.dofs,
        tol=arguments.tol,
        progress=wants_progress(arguments),
    )
    with tracking(wants_progress(arguments)):
        acceleration = u.derivative(2)
        variance = acceleration.variance if motion is None else absolute_acceleration_variance(u, motion)
        rms = {"displacement_rms": np.hypot(u.mean, u.std), "acceleration_rms": np.sqrt(variance)}
        cell_fields = model.cell_fields(u) if arguments.output else {}
    if arguments.output:
        u.save(arguments.output, point_data=rms, cell_data=cell_fields)
    worst = int(u.variance.argmax())
    point, axis = model.basis.doflocs[:, worst], AXES[worst % mesh.dim()]
    if arguments.png:
        ax = u.plot_psd(np.eye(1, model.basis.N, worst))
        ax.set_title(f"along {axis} at ({', '.join(f'{x:.4g}' for x in point)}): RMS {u.std[worst]:.3g}")
        save_picture(ax, arguments.png)
    von_mises = cell_fields.get("von_mises_rms")
    facts = {
        **case.sizes(arguments, model.basis),
        "band": band,
        **_modes(arguments, u, band),
        "seconds": round(time.perf_counter() - start, 2),
        "error_estimate": max(u.error_estimate, acceleration.error_estimate),
        **{f"largest_{name}": values.max() for name, values in rms.items()},
        **({} if von_mises is None else {"largest_von_mises_rms": von_mises.max()}),
        "worst_point": point,
        "worst_direction": axis,
        "output": arguments.output,
        "picture": arguments.png,
    }
    report(arguments, facts)


def _spectrum(arguments: Namespace) -> tuple[float | np.ndarray, tuple[float, float]]:
    if is_number(arguments.psd):
        if arguments.band is None:
            raise ValueError("--band LOW HIGH is needed if --psd is a number")
        return float(arguments.psd), tuple(arguments.band)
    table = read_psd_table(Path(arguments.psd))
    if len(table) < 2:
        raise ValueError(f"the table in {arguments.psd} is too short: it needs at least two rows")
    return table, tuple(arguments.band or (table[:, 0].min(), table[:, 0].max()))


def _field(arguments: Namespace) -> RandomField | None:
    """None stands for a load that is the same everywhere."""
    for option in _NOT_ON_A_BASE if arguments.base_acceleration else ():
        if getattr(arguments, option) is not None:
            raise ValueError(f"--{option.replace('_', '-')} does not go with --base-acceleration")
    if all(getattr(arguments, option) is None for option in ("kernel", "length", "nu", "exponent")):
        return None
    arguments.kernel = arguments.kernel or "exponential"
    return RandomField(options.kernel_from(arguments), arguments.mean or 0.0)


def _base_motion(arguments: Namespace, basis: skfem.CellBasis, case: Case) -> np.ndarray | None:
    """The rigid translation of all DOFs by `--std`."""
    if (words := arguments.base_acceleration) is None:
        return None
    axes = list(AXES[: basis.mesh.dim()])
    if len(words) == 1 and words[0].lower() in axes:
        words = ["1" if axis == words[0].lower() else "0" for axis in axes]
    direction = np.array([float(word) if is_number(word) else np.nan for word in words])
    if len(direction) != len(axes) or not 0 < np.linalg.norm(direction) < np.inf:
        raise ValueError(f"--base-acceleration must be one of {', '.join(axes)}, or {len(axes)} components")
    motion = np.tile(direction / np.linalg.norm(direction), basis.N // len(axes))
    if not motion[case.supports.dofs].any():
        raise ValueError("--base-acceleration moves the supports, but --dirichlet holds nothing along it")
    return arguments.std * motion


def _load(
    arguments: Namespace, model: Elasticity, case: Case, field: RandomField | None, inertia: np.ndarray | None
) -> RandomVector:
    form = model.load(case.load_basis)
    if field is not None:
        return form.assemble(case.load_basis, f=field)
    if inertia is None:
        uniform = skfem.LinearForm(form.form).assemble(case.load_basis, f=1.0)
        load = uniform * RandomVector(arguments.std**2, arguments.mean or 0.0)
    else:
        load = inertia * RandomVector(1.0)
    return RandomVector.of(load.mean, load.node, load.varies, model.basis)


def _modes(arguments: Namespace, u: Vibration, band: tuple[float, float]) -> dict[str, Any]:
    f = u.natural_frequencies
    if f[0] > 100 * band[1]:
        warn(
            f"The lowest natural frequency, {f[0]:.3g} Hz, is far above the band. Check --dirichlet, and the "
            "units: with millimetres and MPa, --density is in t/mm³, such as 7.85e-9 for steel."
        )
    inside = np.count_nonzero((band[0] <= f) & (f <= band[1]))
    listed = {"natural_frequencies": f} if arguments.json else {"lowest_frequencies": f[f > 0][:6]}
    return {"modes_in_band": inside} | listed
