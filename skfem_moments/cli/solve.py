"""`skfem-moments solve`: the mean and the variance of a ready-made model."""

import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..assembly.field import SAMPLINGS, RandomField
from ..export.figures import save_picture
from ..moments.solve import solve_moments
from ..runtime.progress import tracking
from ..solvers.lanczos import LanczosSolver
from ..solvers.low_rank import LowRankSolver
from . import options
from .case import Case
from .diffusion import Diffusion
from .elasticity import Elasticity
from .report import report, wants_progress

_EXAMPLES = """
skfem-moments solve meshes/dumbbell.node --kernel exponential --length 0.2 -o variance.vtu
skfem-moments solve meshes/dumbbell.node --length 0.2 --conductivity 1 2=50 --dirichlet 1 \\
    --load-region 3 -o heat.vtu --png
skfem-moments solve meshes/nut.node --model elasticity --young 2.1e11 --dirichlet 3 \\
    --load-boundary 1 --kernel matern --nu 2.5 --length 0.5 --mean 1e7 --std 2e6 -o nut.vtu
skfem-moments solve meshes/nut.node --model elasticity --young 2.1e11 --dirichlet z=min \\
    --load-boundary z=max --direction 1 0 0 --length 0.5 --std 2e6 -o shear.vtu
"""
_MODELS: dict[str, type[Diffusion | Elasticity]] = {"diffusion": Diffusion, "elasticity": Elasticity}
_METHODS = ("auto", "lanczos", "hmatrix", "lowrank", "dense")
_ON_CLUSTER = {"auto": LanczosSolver, "lanczos": LanczosSolver, "lowrank": LowRankSolver}
_CONNECT_SECONDS = 10
"""A running scheduler answers at once; this long a wait means that its address is wrong."""


def add_command(commands: Any) -> None:
    summary = "Compute the mean and variance of a diffusion or elasticity problem under a random load."
    parser = options.new_command(commands, "solve", run, summary, _EXAMPLES)
    options.add_mesh_options(parser)
    field = options.add_kernel_options(parser)
    field.add_argument("--mean", type=options.finite_float, default=0.0, metavar="M", help="(default: 0)")
    Case.add_options(parser)

    group = parser.add_argument_group("model", "A material's number is VALUE, REGION=VALUE or several.")
    group.add_argument("--model", choices=_MODELS, default="diffusion", help="(default: diffusion)")
    for name, model in _MODELS.items():
        model.add_options(parser.add_argument_group(f"--model {name}"))

    add = parser.add_argument_group("solver").add_argument
    add("--method", choices=_METHODS, default="auto", help="(default: auto)")
    add("--tol", type=options.positive_float, default=1e-3, help="over the largest variance (default: 1e-3)")
    add("--sampling", choices=SAMPLINGS, default="auto", help="where the kernel is taken (default: auto)")
    add("--scheduler", metavar="ADDRESS", help="run lanczos, or lowrank if named, on this Dask cluster")
    options.add_output_options(parser)


def run(arguments: Namespace) -> None:
    start = time.perf_counter()
    field = RandomField(options.kernel_from(arguments), arguments.mean, sampling=arguments.sampling)
    _refuse_options_of_other_models(arguments)
    options.check_outputs(arguments)
    with _method(arguments) as method:
        mesh = options.mesh_from(arguments)
        model = _MODELS[arguments.model](arguments, mesh)
        case = Case.of(arguments, model.basis)
        options.check_length(arguments, mesh.p)
        u = solve_moments(
            model.matrix(),
            model.load(case.load_basis).assemble(case.load_basis, f=field),
            x=case.supports.values,
            D=case.supports.dofs,
            method=method,
            tol=arguments.tol,
            progress=wants_progress(arguments),
        )
        cell_fields = {}
        if arguments.output:
            with tracking(wants_progress(arguments)):
                cell_fields = model.cell_fields(u)
            u.save(arguments.output, cell_data=cell_fields)
        if arguments.png:
            save_picture(u.plot("std"), arguments.png)
    von_mises = cell_fields.get("von_mises_rms")
    facts = {
        **case.sizes(arguments, model.basis),
        "method": u.method,
        "seconds": round(time.perf_counter() - start, 2),
        "error_estimate": u.error_estimate,
        "largest_mean": u.mean[abs(u.mean).argmax()],
        "largest_std": u.std.max(),
        **({} if von_mises is None else {"largest_von_mises_rms": von_mises.max()}),
        "output": arguments.output,
        "picture": arguments.png,
    }
    report(arguments, facts)


def _refuse_options_of_other_models(arguments: Namespace) -> None:
    for name, model in _MODELS.items():
        for option in model.OPTIONS:
            if name != arguments.model and getattr(arguments, option) is not None:
                raise ValueError(f"--{option} does not apply to --model {arguments.model}, only to {name}")


@contextmanager
def _method(arguments: Namespace) -> Iterator[Any]:
    """The method's name, or a solver on the cluster, which stays connected until the result is written."""
    if arguments.scheduler is None:
        yield arguments.method
        return
    if arguments.method not in _ON_CLUSTER:
        raise ValueError(f"--scheduler runs --method lanczos or lowrank, not --method {arguments.method}")
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError('--scheduler needs Dask (pip install "dask[distributed]")') from error
    if not arguments.scheduler.strip():
        raise ValueError("--scheduler needs an address such as tcp://host:8786")
    with Client(arguments.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False) as client:
        yield _ON_CLUSTER[arguments.method](client=client)
