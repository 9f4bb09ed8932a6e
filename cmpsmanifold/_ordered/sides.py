"""All particles to one side of a point, summed up, and the matrix elements that follow.

With ρ_n = R_n† L_{n−1} R_n, the norm of the first n particles as the next one sees it from x is

    L_n(x) = ∫ˣ f(x − y)² ρ_n(y) dy.

The energy H_n(x) follows the same recursion, with the sources R†HR + Vρ + κR′†LR′. The slopes of the factors f are
integrated by parts. That leaves −αβ(κ + κ′) where two neighbours meet, which cancels their contact force, and
κ(2M⊗M + M⊗D + D⊗M) between the two sides of each particle, with M = β∫ˣ f ρ and D = α²ρ.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._kernel import Handle
from .chain import Chain, Cusp
from .compiled import is_built, pointer, tables
from .forces import Channels
from .mesh import Mesh, moved

_POWERS = np.arange(3.0)[:, None]


class Terms(NamedTuple):
    """An operator on a mesh. Every matrix element is linear in it.

    `kinetic` is κ of each species, and `potential` has the axes (element, point, species). `meeting` acts where two
    neighbours meet, and has the axes (element, point, the two species in the bra, the two in the ket).
    """

    kinetic: Array
    potential: Array
    meeting: Array
    force: Channels | None = None


class Side(NamedTuple):
    """On a particle's window: L, M and D along the third axis of `norms`, and H between that particle's species.

    The `channels` of a force lie along a third axis too.
    """

    norms: Array
    energy: Array
    channels: Array | None = None


class Source(NamedTuple):
    """What one particle adds at each point of its window.

    The third axis of `densities` holds ρ, the energy, κR†MR and κR†DR. `pairs` is ρ between the particle's species.
    """

    window: slice
    densities: Array
    pairs: Array
    channels: Array | None = None


def facing(C: Array, back: bool) -> Array:
    """With the bond that a pass comes from first."""
    return C.swapaxes(-1, -2) if back else C


def adjoint(A: Array) -> Array:
    return A.swapaxes(-1, -2).conj()


@functools.lru_cache(8)
def _kernels(mesh: Mesh, cusp: Cusp, back: bool) -> tuple[Array, Array, Array]:
    """For f² and βf: the weights within an element, those of its moments, and those of what arrives from others.

    A distance is t + g + v, with t in the element of x, the gap g, and v in the element of y. What arrives is gⁱ∫vʲF.
    """
    (alpha, beta), h = cusp, mesh.half_widths[:, None]
    t = h * (1 - mesh.rule.nodes if back else 1 + mesh.rule.nodes)
    f = alpha + beta * (t[:, :, None] - t[:, None])
    within = np.stack([f * f, beta * f], 1) * (h[..., None] * mesh.rule.running[back])[:, None]
    moments = mesh.dx[:, None] * (2 * h - t)[:, None] ** _POWERS
    f, zero = alpha + beta * t, 0 * t
    slopes = np.array([[f * f, beta * f], [2 * beta * f, zero + beta**2], [zero + 2 * beta**2, zero], [zero, zero]])
    taylor = [slopes[min(i + j, 3)] / (math.factorial(i) * math.factorial(j)) for i in range(3) for j in range(3)]
    return within.copy(), moments, np.transpose(taylor, (2, 1, 3, 0)).copy()


def _spread(mesh: Mesh, cusp: Cusp, F: Array, old: slice, new: slice, back: bool, count: int) -> Array:
    """∫ˣ f² F dy and β∫ˣ f F dy on a new window, or the first alone. They lie along a new second axis."""
    (within, moments, arriving), flat = _kernels(mesh, cusp, back), F.reshape(*F.shape[:2], -1)
    starts, stops = mesh.edges[:-1], mesh.edges[1:]
    gaps = starts[old] - stops[new, None, None] if back else starts[new, None, None] - stops[old]
    carried = (gaps**_POWERS * (gaps >= 0)).reshape(-1, len(F)) @ (moments[old] @ flat).reshape(len(F), -1)
    result = arriving[new, :count] @ carried.reshape(len(gaps), 1, 9, -1)
    if (start := max(old.start, new.start)) < (stop := min(old.stop, new.stop)):
        own = flat[start - old.start : stop - old.start, None]
        result[start - new.start : stop - new.start] += within[start:stop, :count] @ own
    return result.reshape(len(gaps), count, *F.shape[1:])


def spread(mesh: Mesh, cusp: Cusp, F: Array, old: slice, new: slice, back: bool) -> Array:
    """∫ˣ f² F dy on a new window."""
    return _spread(mesh, cusp, F, old, new, back, 1)[:, 0]


def _is_plain(terms: Terms, *arrays: Array) -> bool:
    """Whether the kernel takes these sums: they are real, for one species without a force."""
    real = all(each.dtype == float for each in (terms.potential, terms.meeting, *arrays))
    return real and is_built() and len(terms.kinetic) == 1 and not terms.force


def _fits(mesh: Mesh, side: Side, bra: Array, ket: Array) -> bool:
    """The kernel checks no shapes, and a chain may come from a damaged file."""
    count, _, _, rows, columns = side.norms.shape
    first = (count, mesh.degree + 1, side.energy.shape[2])
    return bra.shape[:-1] == (*first, rows) and ket.shape[:-1] == (*first, columns)


def side_of(mesh: Mesh, cusp: Cusp, terms: Terms, source: Source | None, window: slice, back: bool) -> Side:
    """The side that the next particle has on its window. Without a source, that is the vacuum."""
    size, kinds = (window.stop - window.start, mesh.points), len(terms.kinetic)
    if not 0 <= window.start < window.stop <= len(mesh):
        raise ValueError("a window does not fit its mesh")
    if source is None:
        return Side(np.ones((*size, 1, 1, 1)) * np.eye(3)[0, :, None, None], np.zeros((*size, kinds, kinds, 1, 1)))
    if _is_plain(terms, source.densities):
        shape, old = source.densities.shape[-2:], source.window
        side, kernels = Side(np.empty((*size, 3, *shape)), np.empty((*size, 1, 1, *shape))), _kernels(mesh, cusp, back)
        given = (cusp.value**2, back, math.prod(shape), pointer(source.densities), old.start, old.stop)
        arrays = map(pointer, (terms.meeting, *side[:2]))
        Handle().call("chain_side", tables(mesh), *map(pointer, kernels), *given, window.start, window.stop, *arrays)
        return side
    double, single = _spread(mesh, cusp, source.densities, source.window, window, back, 2).swapaxes(0, 1)
    here = cusp.value**2 * moved(source.densities, source.window, window)
    H = double[:, :, 1] + 2 * single[:, :, 2] + single[:, :, 3] + here[:, :, 2]
    channels = None
    if force := terms.force:
        assert source.channels is not None
        channels = force.spread(cusp, source.channels, source.window, window, back)
        H = H + np.einsum("k,egkab->egab", force.joining @ force.own, channels)
    meeting = terms.meeting[window].transpose(0, 1, 3, 5, 2, 4).reshape(*size, kinds**2, kinds**2)
    pairs = moved(source.pairs, source.window, window)
    product = np.matmul if kinds > 1 else np.multiply  # the same for one species, and far quicker
    energy = product(meeting, pairs.reshape(*size, kinds**2, -1)).reshape(pairs.shape)
    for kind in range(kinds):
        energy[:, :, kind, kind] += H
    return Side(np.concatenate([double[:, :, :1], single[:, :, :1], here[:, :, :1]], 2), energy, channels)


def source_of(mesh: Mesh, terms: Terms, side: Side, bra: Array, ket: Array, window: slice) -> Source:
    """`bra` and `ket` are one particle's coefficients, both `facing` the side."""
    if _is_plain(terms, bra, ket, side.norms) and _fits(mesh, side, bra, ket):
        densities = np.empty((len(ket), mesh.points, 4, bra.shape[-1], ket.shape[-1]))
        given = (window.start, window.stop, terms.kinetic[0], *map(pointer, (terms.potential, *side[:2])))
        own = (*ket.shape[-2:], pointer(ket))
        other = own if bra is ket else (*bra.shape[-2:], pointer(bra))
        Handle().call("chain_source", tables(mesh), *given, *other, *own, pointer(densities))
        return Source(window, densities, densities[:, :, None, :1])
    R, dR = mesh.values(ket), mesh.slopes(ket, window)
    B, dB = (R, dR) if bra is ket else (mesh.values(bra), mesh.slopes(bra, window))
    (*size, kinds, rows, columns), kinetic = R.shape, terms.kinetic[:, None, None]
    acted = (side.norms.reshape(*size, 1, -1, rows) @ R).reshape(*size, kinds, 3, -1, columns)
    LR = acted[:, :, :, 0]
    HR = terms.potential[window, :, :, None, None] * LR
    for kind in range(kinds):
        HR = HR + side.energy[:, :, :, kind] @ R[:, :, None, kind]
    kets = np.concatenate([LR, HR, kinetic * acted[:, :, :, 1], kinetic * acted[:, :, :, 2]], -1)
    densities = np.ascontiguousarray(_joined(B, kets).reshape(*size, -1, 4, columns).swapaxes(2, 3))
    densities[:, :, 1] += _joined(dB, side.norms[:, :, :1] @ (kinetic * dR))
    pairs = densities[:, :, None, :1] if kinds == 1 else adjoint(B)[:, :, :, None] @ LR[:, :, None]
    channels = None if terms.force is None else terms.force.own[:, None, None] * densities[:, :, :1]
    if side.channels is not None:
        channels = channels + _joined(B[:, :, None], side.channels[:, :, :, None] @ R[:, :, None])
    return Source(window, densities, pairs, channels)


def gram_of(mesh: Mesh, side: Side, C: Array, measure: Array) -> Array:
    """Σ measure Rᵀ L R, the overlaps of the bond states that real coefficients make of a side."""
    if is_built() and C.dtype == side.norms.dtype == float and _fits(mesh, side, C, C):
        arrays = map(pointer, (C, side.norms, measure, result := np.empty((C.shape[-1],) * 2)))
        Handle().call("chain_gram", tables(mesh), len(C), *C.shape[2:], *arrays)
        return result
    R = mesh.values(C)
    dual = measure[:, :, None, None, None] * (side.norms[:, :, :1] @ R)
    return R.reshape(-1, R.shape[-1]).T @ dual.reshape(-1, R.shape[-1])


def _joined(bra: Array, ket: Array) -> Array:
    """Σ bra† ket over the species, which is the third axis from the end."""
    bra, ket = (each.reshape(*each.shape[:-3], -1, each.shape[-1]) for each in (bra, ket))
    return np.ascontiguousarray(adjoint(bra)) @ ket


def totals(mesh: Mesh, source: Source) -> Array:
    """The overlap and the operator's matrix element, from the last particle."""
    return np.einsum("eg,egk->k", mesh.dx[source.window], source.densities[:, :, :2, 0, 0])


def matrix_element(bra: Chain, terms: Terms, ket: Chain) -> Array:
    """⟨bra|ket⟩ and ⟨bra|terms|ket⟩, for two chains that share their mesh and their cusp."""
    source, mesh = None, ket.mesh
    for A, C, first, second in zip(bra.R, ket.R, bra.windows, ket.windows, strict=True):
        window = slice(max(first.start, second.start), min(first.stop, second.stop))
        if window.start >= window.stop:
            return np.zeros(2)
        side, C = side_of(mesh, ket.cusp, terms, source, window, False), moved(C, second, window)
        source = source_of(mesh, terms, side, C if bra is ket else moved(A, first, window), C, window)
    assert source is not None
    return totals(mesh, source)


def norms(bra: Chain, ket: Chain) -> Iterator[Array]:
    """L before each particle, where the windows of both chains hold it, and at last the overlap."""
    mesh, density, last = ket.mesh, None, slice(0)
    for A, C, first, second in zip(bra.R, ket.R, bra.windows, ket.windows, strict=True):
        window = slice(max(first.start, second.start), min(first.stop, second.stop))
        if window.start >= window.stop:
            yield np.zeros(())
            return
        B, R = mesh.values(moved(A, first, window)), mesh.values(moved(C, second, window))
        L = np.ones((*R.shape[:2], 1, 1)) if density is None else spread(mesh, ket.cusp, density, last, window, False)
        yield L
        density, last = (adjoint(B) @ L[:, :, None] @ R).sum(2), window
    yield np.einsum("eg,egab->", mesh.dx[last], np.asarray(density))


def overlap(bra: Chain, ket: Chain) -> float:
    """⟨bra|ket⟩ of two real chains that share their mesh and their cusp."""
    return float([*norms(bra, ket)][-1])


def matrices(chains: Sequence[Chain], terms: Terms) -> tuple[Array, Array]:
    """The overlaps of these chains, and the matrix of a Hermitian operator between them."""
    result = np.zeros((2, len(chains), len(chains)), np.result_type(*(chain.R[0] for chain in chains)))
    for i, bra in enumerate(chains):
        for k, ket in enumerate(chains[: i + 1]):
            result[:, i, k] = matrix_element(bra, terms, ket)
            result[:, k, i] = result[:, i, k].conj()
    return result[0], result[1]
