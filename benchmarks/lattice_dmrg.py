"""The ground state of a lattice by two-site DMRG with TeNPy."""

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


def bose_hubbard(lattice):
    """With N conserved and real matrices at zero flux. A ring is folded."""
    shape = {"order": "folded", "bc": "periodic"} if lattice.periodic else {"bc": "open"}
    chain = Chain(lattice.sites, BosonSite(lattice.cutoff, conserve="N"), bc_MPS="finite", **shape)
    terms = CouplingModel(chain)
    terms.add_coupling(lattice.hopping, 0, "Bd", 0, "B", [1], plus_hc=True)
    terms.add_onsite(lattice.linear - lattice.repulsion, 0, "N")
    terms.add_onsite(lattice.repulsion, 0, "NN")
    return MPOModel(chain, terms.calc_H_MPO())


def ramp(lattice):
    """χ, the energy and the CPU seconds of a run that would end there, after each χ."""
    begin, model = time.process_time(), bose_hubbard(lattice)
    filling = np.diff(np.floor(np.cumsum(lattice.filling) + 0.5), prepend=0).astype(int)
    state = MPS.from_lat_product_state(model.lat, [[str(n)] for n in filling])
    options = {
        "trunc_params": {"chi_max": RAMP[0], "svd_min": 1e-9},
        "lanczos_params": {"N_min": 2, "N_max": 6, "P_tol": 1e-14},
        "mixer": True,  # on the folded ring, neighbouring sites of the chain do not hop into each other
        "mixer_params": {"amplitude": 1e-3, "decay": 2.0, "disable_after": 2},
        "diag_method": "lanczos",
        "combine": True,
    }
    engine = TwoSiteDMRGEngine(state, model, options)
    engine.mixer_activate()
    for chi in RAMP:
        engine.trunc_params["chi_max"] = chi
        for _ in range(FIRST_SWEEPS if chi == RAMP[0] else 1):
            engine.sweep()
        swept = time.process_time()
        yield chi, float(np.real(model.H_MPO.expectation_value(state))), time.process_time() - begin
        begin += time.process_time() - swept
