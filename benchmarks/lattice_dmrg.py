"""The ground state of the barrier ring by lattice DMRG, with TeNPy.

On M sites with spacing a = L/M the ring is a Bose-Hubbard model with hopping 1/a², on-site repulsion (c/a) n(n − 1)
and barrier (U₀/a) n₀, less the bottom of the band. Both scattering lengths are exact, so the error is O(a²).
"""

import logging
import time

import numpy as np
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import BosonSite

RAMP = (16, 32, 64, 128, 192, 256, 384, 512)
SWEEPS, FIRST_SWEEPS, SETTLED = 4, 12, 1e-4

logging.getLogger("tenpy").setLevel(logging.ERROR)


def bose_hubbard(ring, sites, cutoff):
    """The folded ring, with N conserved and real matrices at zero flux."""
    a = ring.length / sites
    lattice = Chain(sites, BosonSite(cutoff, conserve="N"), order="folded", bc="periodic", bc_MPS="finite")
    phase = np.exp(-2j * np.pi * ring.flux / sites) if ring.flux else 1.0
    linear = np.full(sites, 2 / a**2 - ring.coupling / a)
    linear[0] += ring.barrier / a
    terms = CouplingModel(lattice)
    terms.add_coupling(-phase / a**2, 0, "Bd", 0, "B", [1], plus_hc=True)
    terms.add_onsite(linear, 0, "N")
    terms.add_onsite(ring.coupling / a, 0, "NN")
    return MPOModel(lattice, terms.calc_H_MPO())


def relax(state, model, chi, first, deadline):
    """Sweep at one χ until the energy settles, or the next sweep would end after `deadline`."""
    options = {
        "trunc_params": {"chi_max": chi, "svd_min": 1e-9},
        "lanczos_params": {"N_min": 2, "N_max": 6, "P_tol": 1e-14},
        "mixer": first,
        "mixer_params": {"amplitude": 1e-3, "decay": 2.0, "disable_after": 2},
        "diag_method": "lanczos",
        "combine": True,
    }
    engine = TwoSiteDMRGEngine(state, model, options)
    engine.mixer_activate()
    previous = np.inf
    for _ in range(FIRST_SWEEPS if first else SWEEPS):
        before = time.process_time()
        engine.sweep()
        energy = engine.update_stats["E_total"][-1]
        late = 2 * time.process_time() - before > deadline
        if engine.mixer is None and (late or abs(energy - previous) < SETTLED * abs(energy)):
            break
        previous = energy
    engine.mixer_cleanup()
    state.canonical_form()


class Lattice:
    """One lattice on its way up the χ ramp. Each of `rows` holds the CPU seconds spent on it so far."""

    def __init__(self, ring, particles, sites, cutoff):
        begin = time.process_time()
        self.sites, self.rows = sites, []
        self.model = bose_hubbard(ring, sites, cutoff)
        filling = np.bincount(((np.arange(particles) + 0.5) * sites / particles).astype(int), minlength=sites)
        self.state = MPS.from_lat_product_state(self.model.lat, [[str(n)] for n in filling])
        self.seconds = time.process_time() - begin

    def climb(self, chi, allowance):
        begin = time.process_time()
        relax(self.state, self.model, chi, not self.rows, begin + allowance)
        energy = float(np.real(self.model.H_MPO.expectation_value(self.state)))
        self.seconds += time.process_time() - begin
        self.rows.append({"sites": self.sites, "chi": chi, "energy": energy, "seconds": self.seconds})


def ramp(ring, particles, sites, cutoff, budget):
    """Raise χ on all lattices in step, for about `budget` CPU seconds. Returns the rows of each lattice."""
    lattices = [Lattice(ring, particles, count, cutoff) for count in sites]
    last_step = 0.0
    for chi in RAMP:
        spent = sum(lattice.seconds for lattice in lattices)
        if spent + last_step > budget:
            break
        for lattice in lattices:
            lattice.climb(chi, (budget - spent) * lattice.sites / sum(sites))
        last_step = sum(lattice.seconds for lattice in lattices) - spent
    return [lattice.rows for lattice in lattices]
