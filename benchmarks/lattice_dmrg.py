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

# One sweep for each χ was the quickest schedule tried. Sweeping until each χ settles takes twice as long.
RAMP = (24, 48, 64, 96, 128, 160, 192, 256, 320, 384, 512)
FIRST_SWEEPS = 3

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


class Lattice:
    """One lattice on its way up the χ ramp. Each of `rows` holds the CPU seconds of a run that would end there."""

    def __init__(self, ring, particles, sites, cutoff):
        begin = time.process_time()
        self.sites, self.rows = sites, []
        self.model = bose_hubbard(ring, sites, cutoff)
        filling = np.bincount(((np.arange(particles) + 0.5) * sites / particles).astype(int), minlength=sites)
        self.state = MPS.from_lat_product_state(self.model.lat, [[str(n)] for n in filling])
        options = {
            "trunc_params": {"chi_max": RAMP[0], "svd_min": 1e-9},
            "lanczos_params": {"N_min": 2, "N_max": 6, "P_tol": 1e-14},
            "mixer": True,  # on the folded ring, neighbouring sites of the chain do not hop into each other
            "mixer_params": {"amplitude": 1e-3, "decay": 2.0, "disable_after": 2},
            "diag_method": "lanczos",
            "combine": True,
        }
        self.engine = TwoSiteDMRGEngine(self.state, self.model, options)
        self.engine.mixer_activate()
        self.seconds = time.process_time() - begin

    def climb(self, chi):
        begin = time.process_time()
        self.engine.trunc_params["chi_max"] = chi
        for _ in range(1 if self.rows else FIRST_SWEEPS):
            self.engine.sweep()
        self.seconds += time.process_time() - begin

        begin = time.process_time()
        energy = float(np.real(self.model.H_MPO.expectation_value(self.state)))
        seconds = self.seconds + time.process_time() - begin
        self.rows.append({"sites": self.sites, "chi": chi, "energy": energy, "seconds": seconds})


def ramp(ring, particles, sites, cutoff, budget):
    """Raise χ on all lattices in step, until `budget` CPU seconds are spent. Returns the rows of each lattice."""
    lattices = [Lattice(ring, particles, count, cutoff) for count in sites]
    for chi in RAMP:
        if sum(lattice.seconds for lattice in lattices) > budget:
            break
        for lattice in lattices:
            lattice.climb(chi)
    return [lattice.rows for lattice in lattices]
