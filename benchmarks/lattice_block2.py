"""The ground state of a lattice by two-site DMRG with block2, a compiled code."""

import ctypes
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

RAMP = (16, 32, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384)
FIRST_SWEEPS, DAVIDSON_STEPS, RESIDUAL = 4, 4, 1e-7


def _with_fast_kernels():
    """On an AMD processor, block2's MKL takes a generic kernel unless these two functions answer 1."""
    if compiler := shutil.which("cc"):
        with tempfile.TemporaryDirectory() as folder:
            source = "".join(f"int mkl_serv_{name}_cpu_true(void) {{ return 1; }}\n" for name in ("intel", "get"))
            library = str(Path(folder, "kernels.so"))
            subprocess.run([compiler, "-shared", "-fPIC", "-xc", "-", "-o", library], input=source.encode(), check=True)
            ctypes.CDLL(library, os.RTLD_GLOBAL)
    from pyblock2.driver import core

    return core


core = _with_fast_kernels()


def _chain(lattice):
    """The sites in their order along the chain. A ring is folded."""
    M = lattice.sites
    return [j // 2 if j % 2 == 0 else M - 1 - j // 2 for j in range(M)] if lattice.periodic else list(range(M))


def _hamiltonian(driver, lattice):
    """N is conserved. C creates a boson, D removes one, N counts them, and P is n(n − 1)."""
    M, n = lattice.sites, np.arange(lattice.cutoff + 1.0)
    driver.set_symmetry_groups("U1")
    charge, create = driver.bw.SX, np.diag(np.sqrt(n[1:]), -1)
    driver.initialize_system(n_sites=M, vacuum=charge(0), target=charge(lattice.particles), hamil_init=False)
    operators = {"": np.eye(len(n)), "C": create, "D": create.T, "N": np.diag(n), "P": np.diag(n * (n - 1))}
    driver.ghamil = driver.get_custom_hamiltonian([[(charge(k), 1) for k in range(len(n))]] * M, [operators] * M)
    place, terms = np.argsort(_chain(lattice)).tolist(), driver.expr_builder()
    for j, here in enumerate(place):
        terms.add_term("N", [here], lattice.linear[j])
        terms.add_term("P", [here], lattice.repulsion)
        if lattice.periodic or j + 1 < M:
            hopping = lattice.hopping * (lattice.twist if j + 1 == M else 1)
            terms.add_term("CD", [here, place[(j + 1) % M]], hopping)
            terms.add_term("CD", [place[(j + 1) % M], here], np.conj(hopping))
    expression = terms.finalize(adjust_order=True, fermionic_ops="")
    return driver.get_mpo(expression, algo_type=core.MPOAlgorithmTypes.FastBipartite)


def _start(driver, lattice, tag):
    """A random state whose bonds hold only the numbers near their mean. block2's own start is far slower."""
    bw, M, before = driver.bw, lattice.sites, np.cumsum(lattice.filling[_chain(lattice)])
    info = bw.brs.MPSInfo(M, driver.vacuum, driver.target, driver.ghamil.basis)
    info.tag = tag
    info.set_bond_dimension_fci(driver.left_vacuum, driver.vacuum)
    info.set_bond_dimension(RAMP[0])
    for bond, left in enumerate(before[:-1], 1):
        sides = (info.left_dims, info.left_dims_fci, left), (info.right_dims, info.right_dims_fci, before[-1] - left)
        for dims, full, mean in sides:
            kept = full[bond].deep_copy()
            for k in range(kept.n):
                kept.n_states[k] = min(kept.n_states[k], 2) * bool(abs(kept.quanta[k].values[0] - mean) < 1.5)
            kept.collect()
            dims[bond] = kept
    info.bond_dim = RAMP[0]
    state = bw.bs.MPS(M, 0, 1)
    state.initialize(info)
    state.random_canonicalize()
    state.tensors[0].normalize()
    state.save_mutable()
    info.save_mutable()
    state.save_data()
    info.save_data(f"{driver.scratch}/{tag}-mps_info.bin")
    return driver.adjust_mps(state, dot=2)[0]


def ramp(lattice, gap=None):
    """χ, the energy and the CPU seconds so far, after each χ. The energy is the sweep's own, which costs nothing.

    With an upper bound on the `gap`, a second state is kept orthogonal to the first, and the gap is returned.
    """
    with tempfile.TemporaryDirectory() as scratch:
        begin, kinds = time.process_time(), core.SymmetryTypes
        symmetry = kinds.SAny | kinds.CPX if np.iscomplexobj(lattice.hopping) else kinds.SAny
        driver = core.DMRGDriver(scratch=scratch, symm_type=symmetry, n_threads=1, stack_mem=1 << 29)
        driver.bw.b.Random.rand_seed(1)
        hamiltonian = _hamiltonian(driver, lattice)
        state, excited = _start(driver, lattice, "KET"), gap and _start(driver, lattice, "EXCITED")
        settings = {"noises": [0], "thrds": [RESIDUAL], "tol": 0, "dav_max_iter": DAVIDSON_STEPS}
        for chi in RAMP:
            sweeps = FIRST_SWEEPS if chi == RAMP[0] else 1
            energy = driver.dmrg(hamiltonian, state, sweeps, bond_dims=[chi], store_wfn_spectra=False, **settings)
            if gap:
                orthogonal = {"proj_mpss": [state], "proj_weights": [gap], "store_wfn_spectra": False}
                energy = driver.dmrg(hamiltonian, excited, sweeps, bond_dims=[chi], **orthogonal, **settings) - energy
            yield chi, float(np.real(energy)), time.process_time() - begin
