"""Why a run stopped, and what it reports on the way."""

import enum
from typing import NamedTuple

import numpy as np


class Status(enum.StrEnum):
    """Why a run stopped. Only `CONVERGED` is a success."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max-iterations"
    STALLED = "stalled"
    TOLERANCE_NOT_MET = "tolerance-not-met"
    INTERRUPTED = "interrupted"
    UNFINISHED = "unfinished"
    FAILED = "failed"

    @property
    def explanation(self) -> str:
        """What happened, and what to do about it."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.CONVERGED: "the energy no longer falls",
    Status.MAX_ITERATIONS: "a stage reached its iteration limit; raise max_iterations, or continue from this result",
    Status.STALLED: "the optimiser stopped away from a minimum; try another optimiser or seed",
    Status.TOLERANCE_NOT_MET: "the error estimate is above the tolerance; raise bond_dim or the tolerance",
    Status.INTERRUPTED: "the run was interrupted; continue from this result to finish it",
    Status.UNFINISHED: "this is a checkpoint; continue from it to finish the run",
    Status.FAILED: "the run ended on an error",
}


class Progress(NamedTuple):
    """One iteration. The counts and the CPU seconds run from the start of the whole run.

    `value` is what the optimiser minimises, and `energy` is ⟨H⟩ with the junction's error taken out.
    """

    stage: int
    bond_dim: int
    epsilon: float
    iteration: int
    evaluations: int
    seconds: float
    value: float
    energy: float
    particles: float


HISTORY = np.dtype([(name, kind) for name, kind in Progress.__annotations__.items()])
"""The rows of a history."""
