"""The CPU time to a flux qubit's gap within 2%, by cm.spectrum and by TeNPy's excited-state DMRG.

    python benchmarks/levels_dmrg.py [--budget SECONDS]

DMRG finds the ground state, and then the lowest state that is orthogonal to it. It is given the best of it: only its
quickest lattice and χ that land within 2% count, as judged by the exact gap, while cm.spectrum must prove its own bar.
Half a flux quantum is one bond with the opposite sign, so that DMRG's matrices are real too.
"""

import argparse
import time

import numpy as np
from lattice_dmrg import FIRST_SWEEPS, RAMP
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import BosonSite

import cmpsmanifold as cm

PARTICLES, LENGTH, COUPLING, BARRIER = 5, 20.0, 500.0, 0.4
SITES, CUTOFF, GOAL = (10, 15, 20, 30, 40, 60), 2, 0.02


def half_flux_ring(sites):
    """The Bose-Hubbard model of lattice_dmrg.py, with the flux on the last bond."""
    a = LENGTH / sites
    lattice = Chain(sites, BosonSite(CUTOFF, conserve="N"), order="folded", bc="periodic", bc_MPS="finite")
    linear, hopping = np.full(sites, 2 / a**2 - COUPLING / a), np.full(sites, -1 / a**2)
    linear[0] += BARRIER / a
    hopping[-1] *= -1
    terms = CouplingModel(lattice)
    terms.add_coupling(hopping, 0, "Bd", 0, "B", [1], plus_hc=True)
    terms.add_onsite(linear, 0, "N")
    terms.add_onsite(COUPLING / a, 0, "NN")
    return MPOModel(lattice, terms.calc_H_MPO())


def lowest(model, sites, chi, offset, orthogonal_to):
    """A state and its energy, from particles at even distances that start `offset` spacings from the barrier."""
    filling = np.bincount(((np.arange(PARTICLES) + offset) * sites / PARTICLES).astype(int), minlength=sites)
    state = MPS.from_lat_product_state(model.lat, [[str(n)] for n in filling])
    options = {
        "trunc_params": {"chi_max": chi, "svd_min": 1e-9},
        # The states that are projected out have the energy zero, so the wanted one must lie below that.
        "lanczos_params": {"N_min": 2, "N_max": 10, "P_tol": 1e-14, "E_shift": -10.0},
        "mixer": True,
        "mixer_params": {"amplitude": 1e-3, "decay": 2.0, "disable_after": 2},
        "diag_method": "lanczos",
        "combine": True,
    }
    engine = TwoSiteDMRGEngine(state, model, options, orthogonal_to=orthogonal_to)
    engine.mixer_activate()
    energies = []
    while len(energies) < FIRST_SWEEPS or (abs(energies[-1] - energies[-2]) > 1e-4 and len(energies) < 30):
        engine.sweep()
        energies.append(float(np.real(model.H_MPO.expectation_value(state))))
    engine.mixer_cleanup()
    return state, energies[-1]


def dmrg_gap(sites, chi):
    began, model = time.process_time(), half_flux_ring(sites)
    ground, energy = lowest(model, sites, chi, 0.5, [])
    return lowest(model, sites, chi, 0.0, [ground])[1] - energy, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--budget", type=float, default=60, help="CPU seconds for all runs of DMRG")
    budget = parser.parse_args().budget
    exact = cm.exact.tonks_levels(PARTICLES, LENGTH, BARRIER, 0.5, coupling=COUPLING).gaps[0]
    ring = cm.hamiltonian("barrier-ring", length=LENGTH, coupling=COUPLING, barrier=BARRIER, flux=0.5)
    found = cm.spectrum(ring, particles=PARTICLES, levels=2)
    error, bar = found.gaps[0] / exact - 1, found.gap_errors[0] / exact
    print(f"cm.spectrum: D = {found.bond_dim}, error {error:+.2%}, bar {bar:.2%}, {found.seconds:.1f} CPU seconds")
    for sites in SITES:
        for chi in RAMP[:2]:
            if budget <= 0:
                return
            gap, seconds = dmrg_gap(sites, chi)
            print(
                f"DMRG: {sites} sites, χ = {chi}, error {gap / exact - 1:+.2%}, {seconds:.1f} CPU seconds", flush=True
            )
            budget -= seconds
            if abs(gap / exact - 1) < GOAL:
                return


if __name__ == "__main__":
    main()
