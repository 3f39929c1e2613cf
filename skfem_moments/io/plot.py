"""Pictures with matplotlib, which is imported only when one is drawn."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import skfem

from ..arguments import one_of, real_array
from ..hmatrix import HMatrix, LowRank
from .atomic import replacing, require_writable
from .cell_types import cell_type_of
from .cut import Pieces, cut, simplices
from .grid import Grid, Sampler, VarianceOf, field_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DENSE_COLOUR, _LOW_RANK_COLOURS = "#c8553d", "Greens"


def plot_field(
    space: skfem.AbstractBasis | skfem.Mesh,
    values: np.ndarray,
    *,
    label: str = "",
    component: int | None = None,
    normal: Any = None,
    origin: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a vector of a basis, or one value for each vertex or each cell of a mesh.

    A 3D mesh is cut by the plane through `origin` with that `normal`: by default the central plane along
    its two longest axes. Of a vector field the magnitude is drawn, unless `component` picks one.
    """
    values = real_array("values", values)
    if isinstance(space, skfem.Mesh):
        sampler = Sampler(space, cell_type_of(space).linear_mesh.elem())
        values = field_array("values", values, space.nvertices, space.p.shape[1], space.nelements)
        if values.shape[-1] in (space.nvertices, space.p.shape[1]):
            sampler.add_point_data("values", values)
        else:
            sampler.grid.cell_data["values"] = values
    else:
        if isinstance(space.elem, skfem.ElementComposite):
            raise ValueError("space has several fields; pass one part of `space.split(values)`")
        if values.shape != (space.N,):
            raise ValueError(f"values must have the shape ({space.N},) of the basis, not {values.shape}")
        sampler = Sampler(space.mesh, space.elem, space.mapping)
        sampler.add_fields({"values": values})
    return _draw(sampler.grid, "values", label, component, normal, origin, ax)


def plot_moments(
    basis: skfem.AbstractBasis,
    mean: np.ndarray,
    variance: np.ndarray,
    variance_of: VarianceOf,
    field: str = "std",
    *,
    component: int | None = None,
    normal: Any = None,
    origin: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one of the fields that `save_fields` writes; of a composite element by default the first part."""
    sampler = Sampler(basis.mesh, basis.elem, basis.mapping)
    suffixes = sampler.suffixes
    kinds = ("mean", "variance", "std")
    field = field + suffixes[0] if field in kinds else field
    one_of("field", field, [kind + suffix for suffix in suffixes for kind in kinds])
    sampler.add_fields({"mean": mean}, None if field.startswith("mean") else variance, variance_of)
    return _draw(sampler.grid, field, field, component, normal, origin, ax)


def plot_blocks(matrix: HMatrix, *, ax: "Axes | None" = None) -> "Axes":
    """Draw an H-matrix in its cluster order: dense blocks red, low-rank ones green, zero ones white."""
    if not isinstance(matrix, HMatrix):
        raise ValueError(
            f"matrix must be an H-matrix, such as `to_hmatrix` gives, not {type(matrix).__name__}"
        )
    ax = new_axes(ax)
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    ranks = {}  # by the block's left, right, top and bottom; None for a dense block
    for block in matrix.leaves():
        rows, columns = (block.rows.start, block.rows.stop), (block.columns.start, block.columns.stop)
        ranks[columns + rows] = block.rank if isinstance(block, LowRank) else None
    boxes = np.array(list(ranks))
    values = np.ma.masked_invalid(np.array(list(ranks.values()), dtype=float))
    blocks = PolyCollection(
        list(boxes[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]), edgecolors="0.25", linewidths=0.3
    )
    blocks.set(array=values, cmap=_LOW_RANK_COLOURS, clim=(0.5, max(values.filled(0).max(), 1) * 1.5))
    blocks.set_cmap(blocks.get_cmap().with_extremes(bad=_DENSE_COLOUR, under="white"))
    ax.add_collection(blocks)
    size = matrix.shape[0]
    for (left, right, top, bottom), rank in ranks.items():
        if rank and (share := min(right - left, bottom - top) / size) > 1 / 40:
            where = (left + right) / 2, (top + bottom) / 2
            ax.text(*where, str(rank), ha="center", va="center", fontsize=min(4 + 60 * share, 14))
    ax.set(xlim=(0, size), ylim=(size, 0), aspect="equal")
    _colour_bar(ax, blocks, "rank (dense blocks in red)", MaxNLocator(6, integer=True))
    return ax


def new_axes(ax: "Axes | None" = None) -> "Axes":
    """The given axes, or those of a new figure."""
    return _pyplot().subplots(layout="compressed")[1] if ax is None else ax


def check_picture(path: str | os.PathLike[str]) -> None:
    """Raise now what `save_picture` would raise later."""
    _pyplot()
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"the picture's name must end in .png, .pdf or .svg, not {str(path)!r}")
    require_writable(Path(path))


def save_picture(ax: "Axes", path: str | os.PathLike[str]) -> None:
    """Write the figure of these axes, and close it."""
    figure: Any = ax.figure
    try:
        with replacing(Path(path)) as draft:
            figure.savefig(draft, dpi=150, bbox_inches="tight")
    finally:
        _pyplot().close(figure)


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("pictures need matplotlib (pip install matplotlib)") from error
    return pyplot


def _draw(
    grid: Grid, name: str, label: str, component: int | None, normal: Any, origin: Any, ax: "Axes | None"
) -> "Axes":
    per_cell = name in grid.cell_data
    values = (grid.cell_data if per_cell else grid.point_data)[name]
    values = _scalar(values.reshape(-1, values.shape[-1]), component, additive=name.startswith("variance"))
    if grid.kind.dim == 3:
        pieces = cut(grid, values, per_cell, normal, origin)
    elif normal is None and origin is None:
        pieces = simplices(grid, values, per_cell)
    else:
        raise ValueError("normal and origin are only for 3D meshes")
    ax = new_axes(ax)
    if grid.kind.dim == 1:
        x = pieces.corners[..., 0]
        order = np.argsort(x.mean(axis=1))[:, None], np.argsort(x, axis=1)[np.argsort(x.mean(axis=1))]
        ax.plot(x[order].ravel(), pieces.values[order].ravel(), label=label)
        ax.set(xlabel="x", ylabel=label)
    else:
        _fill(ax, pieces, per_cell, label)
    return ax


def _scalar(values: np.ndarray, component: int | None, additive: bool) -> np.ndarray:
    if component is not None:
        if component not in range(len(values)):
            raise ValueError(f"component must be from 0 to {len(values) - 1}, not {component!r}")
        return values[int(component)]
    return values.sum(axis=0) if additive or len(values) == 1 else np.linalg.norm(values, axis=0)


def _fill(ax: "Axes", pieces: Pieces, per_cell: bool, label: str) -> None:
    from matplotlib.ticker import MaxNLocator
    from matplotlib.tri import Triangulation

    x, y = pieces.corners.reshape(-1, 2).T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    low, high = pieces.values.min(), pieces.values.max()
    colours: Any
    if per_cell or high - low <= 1e-12 * max(abs(low), abs(high)):
        colours = ax.tripcolor(triangles, facecolors=pieces.values[:, 0], antialiased=False)
    else:  # Bands follow the values; shading would blend the colours instead.
        colours = ax.tricontourf(triangles, pieces.values.ravel(), levels=np.linspace(low, high, 65))
    ax.set(xlabel=pieces.axis_names[0], ylabel=pieces.axis_names[1], aspect="equal")
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    ax.locator_params(nbins=6)
    _colour_bar(ax, colours, label, MaxNLocator(5))


def _colour_bar(ax: "Axes", colours: Any, label: str, ticks: Any) -> None:
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0.0, 0.035, 1.0)), label=label, ticks=ticks)
    bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
