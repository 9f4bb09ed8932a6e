"""The tuned numbers of each algorithm of real time."""

import attrs


@attrs.frozen(kw_only=True)
class RingSettings:
    """How the span of a ring grows."""

    first_dim: int = 6
    largest_dim: int = 16
    tolerances: tuple[float, ...] = 1e-5, 1e-6, 1e-7, 1e-8  # of a parent's energy, the next when a search is content
    iterations: int = 200  # for each stage of a parent: a long search gains less than a further member
    most_landmarks: int = 5
    most_members: int = 24
    most_coordinates: int = 2400
    roots: tuple[int, int] = 8, 3  # that a landmark has for each member, if H is constant and if it is not
    dependent: float = 1e-5  # the least weight of an orthonormal state
    link: float = 1e-4  # the longest link, as a share of the ring
    link_phase: float = 0.05  # what the link's first order may add to a phase over the whole run
    shorter: float = 3.2  # each parent's link is so much shorter than the last, so that the bars show its error


@attrs.frozen(kw_only=True)
class TrapSettings:
    """How the span of a gas with two ends grows. A distance d between members stands for the overlap e^{−d²/2}."""

    ranks: tuple[int, ...] = 4, 6, 8, 11, 14, 18
    most_landmarks: int = 5
    most_parents: int = 17
    most_states: int = 140
    step: float = 0.9  # between neighbours on the lattice
    shortest_step: float = 0.25  # also that of a ripple. Members far from the gas hold high levels that it lacks
    longest_step: float = 1.3  # for a wide swing. At √π the lattice would no longer be complete
    near: tuple[float, ...] = 0.7, 0.4, 0.12, 0.02  # at each depth, the weight at which a member gets its neighbours
    novel: float = 2e-3  # the weight of a member outside all others, below which further kicks bring nothing new
    waves: int = 3  # of the ripples that each depth adds
    edge: float = 1e-5  # the share of the gas past which a ripple runs straight on
    dependent: float = 1e-8  # the least weight of an orthonormal state


@attrs.frozen(kw_only=True)
class ComparisonSettings:
    """How spans are compared for their bars."""

    hidden: int = 48  # times. Observables are compared at every second one, or at fewer if they are slow to measure
    fewest: int = 4
    step_tolerances: tuple[int, int] = 30, 100  # times the user's: looser for lesser spans, so the steps' error shows
    member_tail: float = 1.5  # what all further members would change, over what the last ones did
    still: float = 0.05  # a range counts as at least this share of the value
    forbidden: float = 0.01  # and as this share of the change that the low levels could make


@attrs.frozen(kw_only=True)
class TdvpSettings:
    """How TDVP starts, steps and ends. A typical particle has the energy κk²."""

    epsilon: float = 0.02  # in units of 1/k
    spring: float = 1e3  # on the start's ⟨N⟩, in units of κk²/N
    largest_offset: float = 1e-2  # the share by which coming to rest may change the energy
    largest_shift: float = 2e-2  # and the current
    shift: float = 1e-7  # δ over Tr G, which grows where the norm cancels, so that the state does not race there
    window: int = 100  # velocities between two reviews of the method, the step tolerance and the sectors
    loosest_steps: float = 0.1  # the step tolerance, as a share of the user's
    tightest_steps: float = 1e-12
    hopeless: int = 100  # a run ends early if it would need so many times its bound on the work
    agreement: float = 0.02  # with the smaller bond dimension
    largest_lag: float = 0.04  # the estimate is about twice the error where the state is close to following
    loudest_ringing: float = 2e-2


RING, TRAP, COMPARISON, TDVP = RingSettings(), TrapSettings(), ComparisonSettings(), TdvpSettings()
