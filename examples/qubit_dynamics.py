"""A flux qubit in real time: Rabi oscillations after a jump of the flux to ½, and a Landau-Zener ramp across it.

python examples/qubit_dynamics.py [--output DIR] [--quick]
"""

import numpy as np
from _common import Example, panels

import cmpsmanifold as cm

LENGTH, COUPLING, BARRIER = 20.0, 500.0, 0.25
CURRENT_UNIT = 4 * np.pi / LENGTH**2


def ring(flux: float) -> cm.Hamiltonian:
    return cm.hamiltonian("barrier-ring", length=LENGTH, coupling=COUPLING, barrier=BARRIER, flux=flux)


def main() -> None:
    example = Example(__doc__.splitlines()[0])
    particles, rough = (
        (2, {"bond_dim": 4, "observable_tolerance": 0.5, "tolerance": 1e-4}) if example.quick else (4, {})
    )
    period = 2 * np.pi / cm.exact.tonks_levels(particles, LENGTH, BARRIER, 0.5).gaps[0]
    times = np.linspace(0, 2 * period, 5 if example.quick else 81)
    start = cm.ground_state(ring(0.2), particles=particles, tolerance=1e-2)
    fluxes = {"qubit_rabi": lambda t: 0.5, "qubit_landau_zener": lambda t: 0.2 + 0.3 * t / period}
    for name, flux in fluxes.items():
        gas = cm.evolve(start, lambda t, flux=flux: ring(flux(t)), times, levels=2, **rough)
        print(f"{name}: {gas}, {gas.seconds:.0f} CPU seconds")
        figure, (left, right) = panels(1, 2)
        current, error = gas.current / CURRENT_UNIT, gas.current_error / CURRENT_UNIT
        left.fill_between(times / period, current - error, current + error, alpha=0.3)
        left.plot(times / period, current, label="span")
        if not example.quick:
            before = {"barrier": BARRIER, "flux": 0.2}
            exact = cm.exact.tonks_quench(
                particles, LENGTH, before, lambda t, flux=flux: {"barrier": BARRIER, "flux": flux(t)}, times, 1e-2
            )
            left.plot(times / period, exact.current / CURRENT_UNIT, "k:", label="Tonks gas, exact")
        left.set(xlabel="time / period", ylabel="I / (4π/L²)")
        right.plot(times / period, gas.populations, label=["level 0", "level 1"])
        right.set(xlabel="time / period", ylabel="population", ylim=(0, 1.02))
        left.legend()
        right.legend()
        example.save(figure, name)


if __name__ == "__main__":
    main()
