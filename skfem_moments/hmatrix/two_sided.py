"""Substitution from both sides: `L⁻¹ C L⁻ᵀ` for a symmetric `C`, of which one triangle is computed."""

from collections.abc import Callable

from ..runtime.allocator import release_freed_memory
from ..runtime.progress import advance
from ..runtime.threads import parallel_map
from .accumulator import Accumulator, Format
from .blocks import Dense, Hierarchical, LowRank
from .interfaces import Block, Leaf, Term
from .lazy_terms import product
from .symmetric_low_rank import SymmetricLowRank
from .triangular import Triangular, TriangularLeaf, TriangularPair

_LARGE_CLUSTER = 20_000
"""From so many rows, temporaries of a few hundred columns pass 32 MB, and glibc maps new memory for them."""


def solve_both_sides(L: Triangular, C: Accumulator, format: Format, final: Format) -> Block:
    """Return `L⁻¹ C L⁻ᵀ`; each truncation amounts to a like change of `C`.

    Blocks beside the diagonal from which no other block is computed take the format `final`. Their errors
    stay where they are, and do not reach the diagonal.
    """
    if isinstance(L, TriangularLeaf):
        result = L.inverse @ C.toarray(format.truncation.dtype) @ L.inverse.T
        advance(L.cluster.size)
        return Dense(L.cluster, L.cluster, (result + result.T) / 2)
    assert isinstance(L, TriangularPair)
    if L.cluster.size >= _LARGE_CLUSTER:
        release_freed_memory()
    C = C.compacted(format.truncation)
    if (leaf := C.diagonal_leaf(format)) is not None:
        advance(L.cluster.size)
        return SymmetricLowRank(L.cluster, L.solve(leaf.U), leaf.signs)

    L11, L21, L22, (one, two) = L.first, L.coupling, L.second, L.order
    # Each part is popped as it is handed on, so that `C` is freed while the result grows.
    parts = {"11": C.part(one, one), "12": C.part(one, two), "22": C.part(two, two)}
    del C
    if L21.is_zero:
        Y21, Y11, Y22 = _at_once(
            lambda: _solve_between(L11, parts.pop("12"), L22, final),
            lambda: solve_both_sides(L11, parts.pop("11"), format, final),
            lambda: solve_both_sides(L22, parts.pop("22"), format, final),
        )
        return Hierarchical.symmetric(L.cluster, Y11, Y22, Y21)

    Y11, Z = _at_once(
        lambda: solve_both_sides(L11, parts.pop("11"), format, format),
        lambda: L11.solve_block(parts.pop("12"), format).T,
    )
    # Taking off half of L21 Y11 first makes the update of C22 symmetric, and as short as can be.
    W = Accumulator.of(Z, product(L21, Y11, -0.5)).evaluate(format)
    parts["21"] = Accumulator.of(W.times(2.0), Z.times(-1.0))
    parts["22"] = parts["22"].plus(*_update(W, L21))
    del Z, W
    Y21, Y22 = _at_once(
        lambda: L22.solve_block(parts.pop("21"), final),
        lambda: solve_both_sides(L22, parts.pop("22"), format, final),
    )
    return Hierarchical.symmetric(L.cluster, Y11, Y22, Y21)


def _solve_between(L11: Triangular, C12: Accumulator, L22: Triangular, format: Format) -> Block:
    """`L22⁻¹ C21 L11⁻ᵀ`."""
    half = L11.solve_block(C12, format).T
    if isinstance(half, Leaf):
        return half.left_multiplied(L22.solve)
    return L22.solve_block(Accumulator.of(half), format)


def _update(W: Block, L21: Block) -> list[Term]:
    """Terms that add up to `-W L21ᵀ - L21 Wᵀ`."""
    if isinstance(W, LowRank):
        return [SymmetricLowRank.symmetrized(W.rows, W.U, L21 @ -W.V).or_dense()]
    if not isinstance(W, Dense):
        half = product(W, L21.T, -1.0)
        return [half, half.T]
    if 2 * W.columns.size < W.rows.size:
        return [SymmetricLowRank.symmetrized(W.rows, W.array, -L21.toarray())]
    entries = L21 @ W.array.T
    return [Dense(W.rows, W.rows, -(entries + entries.T))]


def _at_once(*tasks: Callable[[], Block]) -> list[Block]:
    return parallel_map(lambda task: task(), tasks)
