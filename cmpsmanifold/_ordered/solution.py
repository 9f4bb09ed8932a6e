"""The ordered cMPS as a kind of state: its stages, the bars that they give, and its stored form."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import ClassVar, NoReturn

import attrs
import numpy as np

from .._base.arrays import Array, Tree, in_order
from .._method.error_model import continued, weight
from .._method.probe import Bars, Measure
from .._method.solution import Rung
from .._method.status import Status
from .._model.model import Model
from .chain import Chain, Cusp, summed
from .gas import Gas
from .mesh import Mesh
from .probe import OrderedProbe
from .sides import overlap
from .stage import Stage, coarser

_COARSER = 4  # `coarser` at least doubles the error so many times
_UNRESOLVED = 0.5  # radians of `Stage.mixing`


@attrs.frozen(eq=False)
class OrderedState:
    """ψ(x₁ < … < x_N) = R₁(x₁) … R_N(x_N), with a fixed factor for the cusp between neighbours.

    `bond_dim` is the rank of the search, for each count of the species. `chain` holds the matrices. The gas lies
    within `length` from `start` on.
    """

    chain: Chain = attrs.field(repr=False)
    bond_dim: int
    length: float

    @property
    def start(self) -> float:
        return float(self.chain.mesh.edges[0])

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"the ordered cMPS has no attribute {name!r}; method='uniform' gives a CMPS with Q, R, B and an envelope"
        )


class _Bars(Bars):
    """The changes since two smaller ranks, on a coarser mesh, and by mixing in a level that is too close to tell.

    A change passes through zero where the error need not. So each value also gets the density's mean relative change,
    and what raising the density by its change nearby does to it. Where several levels lie within the ground
    state's error, others that no chain has followed may do so too, and a bar is as large as its value.
    """

    def __init__(self, solution: OrderedSolution) -> None:
        gas, (*lower, last), own = solution.gas, solution.stages, solution.probe()
        levels, self._blurred = list(solution.weights), copy.copy(own)
        self._lesser: list[tuple[OrderedProbe, float]] = []
        self._mixed: list[OrderedProbe] = []
        self._coarse: tuple[OrderedProbe, float] | None = None
        if 0 in levels and (last.mixing() > _UNRESOLVED).sum() > 2:
            self._relative, self._blurred.blur = 1.0, own.densities().max((1, 2), keepdims=True)
            return

        def measured(stage: Stage) -> tuple[OrderedProbe, float]:
            height = np.abs(stage.energies[levels] - last.energies[levels]).max()
            return OrderedProbe(gas, solution.chain_of(stage)), float(height)

        def part(*names: str) -> float:
            return sum(float(last.errors[name][levels].max()) for name in names if name in last.errors)

        # Ranks 1 and 2 keep particles in their wells, so they count only as the rank before.
        self._lesser = [measured(each) for each in (*lower[-1:], *(each for each in lower[-2:-1] if each.rank > 2))]
        self._error, (coarse, height) = part("rank", "passes"), measured(coarser(gas, last))
        self._coarse = coarse, weight(height, part("mesh", "link"), _COARSER)
        self._mixed = [OrderedProbe(gas, each) for level in levels for each in last.admixtures(level)]
        mesh, densities = own.field.mesh, own.densities()
        changes = self._continued(
            lambda probe: np.array([probe.density(mesh.x, (kind,)) for kind in gas.model.kinds]) - densities
        )
        self._relative = float((changes * mesh.dx).sum() / sum(gas.numbers)) / 4
        self._blurred.blur = (changes @ mesh.rule.weights / 2)[..., None] + 0.05 * changes.max((1, 2), keepdims=True)

    def _continued(self, change: Callable[[OrderedProbe], Array]) -> Array:
        """What the rank and the mesh leave of a value's error, from its `change` in a lesser state."""
        if self._coarse is None:
            return np.zeros(())
        (coarse, share), lesser = self._coarse, [(change(probe), height) for probe, height in self._lesser]
        return share * np.abs(change(coarse)) + (continued(lesser, self._error) if lesser else 0)

    def __call__(self, measure: Measure, value: Array, *, ripples: bool = False, flat: bool = False) -> Array:
        def change(probe: OrderedProbe) -> Array:
            return np.nan_to_num(np.abs(measure(probe) - value), nan=np.inf)

        error = self._continued(change) + self._relative * np.abs(value)
        error = error + np.max([0 * error.clip(max=1), *map(change, self._mixed)], 0)
        return error + change(self._blurred) if ripples else error


@attrs.frozen(eq=False, slots=False)
class OrderedSolution:
    """A sum of the levels of a search, with these `weights`. `stages` holds the last stage of each rank."""

    kind: ClassVar[str] = "ordered"
    method: ClassVar[str] = "ordered"

    gas: Gas
    stages: tuple[Stage, ...]
    weights: dict[int, complex]

    @property
    def model(self) -> Model:
        return self.gas.model

    @property
    def epsilon(self) -> float:
        """The width of a mixture's link. One species has none."""
        return self._epsilon(self.stages[-1])

    def _epsilon(self, stage: Stage) -> float:
        return 4 * float(self.gas.kinetic.max()) / stage.link if stage.link else 0.0

    def chain_of(self, stage: Stage) -> Chain:
        """This state at a stage. The levels of a sum take the signs that they have at the last stage."""
        chains, weights = [stage.state(level) for level in self.weights], np.array(list(self.weights.values()))
        if len(chains) == 1:
            return chains[0]
        for index, level in enumerate(self.weights):
            last = self.stages[-1].state(level)
            weights[index] *= np.copysign(1, overlap(chains[index].on(last.mesh), last))
        return summed(chains, weights)

    @functools.cached_property
    def ladder(self) -> tuple[Rung, ...]:
        shares = np.abs(list(self.weights.values())) ** 2
        return tuple(
            Rung(
                state=OrderedState(self.chain_of(stage), stage.rank, self.model.length),
                epsilon=self._epsilon(stage),
                energy=float(np.average(stage.energies[list(self.weights)], weights=shares)),
                current=0.0,
                particles=float(sum(self.gas.numbers)),
                chemical_potential=np.nan,
                status=Status.CONVERGED,
                residual=float(stage.errors["passes"][list(self.weights)].max()),
                currents=(0.0,) * len(self.gas.numbers) * self.model.is_mixture,
            )
            for stage in self.stages
        )

    @property
    def state(self) -> OrderedState:
        return self.ladder[-1].state

    @functools.cached_property
    def _probe(self) -> OrderedProbe:
        return OrderedProbe(self.gas, self.state.chain)

    @functools.cached_property
    def _bars(self) -> Bars:
        return _Bars(self)

    def probe(self) -> OrderedProbe:
        return self._probe

    def bars(self) -> Bars:
        return self._bars

    def __getstate__(self) -> dict[str, object]:
        """Without the tables of its measurements."""
        return attrs.asdict(self, recurse=False)

    def superposed(self, other: OrderedSolution, phase: complex) -> OrderedSolution:
        levels = self.weights | other.weights
        weights = {j: complex(self.weights.get(j, 0) + phase * other.weights.get(j, 0)) for j in levels}
        return attrs.evolve(self, weights=weights)

    def stored(self) -> Tree:
        return {
            "numbers": np.array(self.gas.numbers),
            "open_ends": np.array(self.gas.open_ends, int),
            "levels": np.array(list(self.weights)),
            "weights": np.array(list(self.weights.values()), complex),
            "stages": {str(i): _stored_stage(stage) for i, stage in enumerate(self.stages)},
        }

    @classmethod
    def restored(cls, tree: Tree, model: Model) -> OrderedSolution:
        left, right = map(bool, tree["open_ends"])
        gas = Gas(model, tuple(map(int, tree["numbers"])), (left, right))
        stages = tuple(_restored_stage(each, gas) for each in in_order(tree["stages"]))
        solution = cls(gas, stages, dict(zip(map(int, tree["levels"]), map(complex, tree["weights"]), strict=True)))
        if len(gas.numbers) != len(model.kinds) or solution.state.bond_dim < 1:
            raise ValueError("a state does not fit the model's species")
        return solution


def _stored_stage(stage: Stage) -> Tree:
    mesh, cusp = stage.chains[0].mesh, stage.chains[0].cusp
    chains = {
        str(j): {
            "windows": np.array([(window.start, window.stop) for window in chain.windows]),
            "ranks": np.array([len(counts) for counts in chain.counts]),
            "counts": np.concatenate(chain.counts),
            "R": np.concatenate([C.ravel() for C in chain.R]),
        }
        for j, chain in enumerate(stage.chains)
    }
    own = {name: getattr(stage, name) for name in ("rank", "link", "vectors", "parities", "energies", "errors")}
    return own | {
        "edges": mesh.edges,
        "degree": mesh.degree,
        "points": mesh.points,
        "cusp": np.array(cusp),
        "chains": chains,
    }


def _restored_stage(tree: Tree, gas: Gas) -> Stage:
    mesh, chains = Mesh(tree["edges"], int(tree["degree"]), int(tree["points"])), []
    if not (2 <= mesh.degree < mesh.points < 1000 and (mesh.half_widths > 0).all()):
        raise ValueError("a mesh is damaged")
    for each in in_order(tree["chains"]):
        windows, ranks = tuple(slice(*ends) for ends in each["windows"].tolist()), each["ranks"].tolist()
        if len(windows) != sum(gas.numbers) or not all(0 <= w.start < w.stop <= len(mesh) for w in windows):
            raise ValueError("a chain does not fit its gas or its mesh")
        sizes = [
            (w.stop - w.start, mesh.degree + 1, len(gas.numbers), *ranks[n : n + 2]) for n, w in enumerate(windows)
        ]
        R = tuple(map(np.reshape, np.split(each["R"], np.cumsum(np.prod(sizes, 1))[:-1]), sizes))
        counts = tuple(np.split(each["counts"], np.cumsum(ranks)[:-1]))
        chains.append(Chain(mesh, Cusp(*tree["cusp"].tolist()), windows, R, counts))
    arrays = (tree[name] for name in ("vectors", "parities", "energies", "errors"))
    return Stage(int(tree["rank"]), float(tree["link"]), tuple(chains), *arrays)
