"""Does the OTOC of an unstable stationary state fall from the rate 2λs to λs, in spins and bosons?

    python examples/worked/spins_and_bosons.py out/spins_and_bosons

Each system runs twice with the same mean-field motion: at a size that the quantum engine takes in seconds,
and classically at 10⁸ particles, where the first regime lasts long enough for its rate to be fitted.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import separatrix as sx

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
LARGE = 10**8


def dimer(size):
    return sx.BoseHubbard(2, N=size, U=4 / size, J=1)


def spin(size):
    return sx.LMG(j=size / 2, h=1, chi=-2)


def ring(size):
    return sx.BoseHubbard(3, N=size, U=6 / size, J=1, ring=True)


vortex = sx.Condensate([1, "exp(2 pi i/3)", "exp(4 pi i/3)"])
cases = {
    "dimer": (dimer, 10_000, sx.Condensate([1, -1]), ("n1", "n2")),
    "LMG": (spin, 10_000, sx.SpinCoherentState(z=-1, phi=0), ("Jx", "Jy")),
    "trimer, one site empty": (ring, 200, sx.Condensate([1, -1, 0]), ("n1", "n2")),
    "trimer, vortex": (ring, 200, vortex, ("n1", "n2")),
}

figure, panels = pyplot.subplots(2, 2, figsize=(8, 6), layout="constrained")
print("| system | N | λs | first rate/λs | second rate/λs | parting at λs t | ln N |")
for (name, (build, size, state, observables)), panel in zip(cases.items(), panels.flat, strict=True):
    exponent = sx.fixed_point(build(LARGE), state).exponent.item()
    turn = np.log(LARGE) / 2  # in units of 1/λs
    limit = sx.classical_otoc(build(LARGE), state, np.arange(1, 97) / 4 / exponent, *observables)
    assert limit.converged.all()
    # The same windows for every system: clear of the start, and of the crossover on both sides.
    scaled, rates = exponent * limit.time.values, []
    for window in ((scaled >= 2) & (scaled <= turn - 2), scaled >= turn + 4):
        (rate, _), covariance = np.polyfit(scaled[window], limit.log_otoc.values[window], 1, cov=True)
        rates.append(f"{rate:.3f} ± {covariance[0, 0] ** 0.5:.3f}")

    times = np.linspace(0, 1.5 * np.log(size), 41)[1:] / exponent
    classical = sx.classical_otoc(build(size), state, times, *observables)
    quantum = sx.quantum_otoc(build(size), state, times, *observables)
    assert classical.converged.all() and quantum.converged.all()
    parting = exponent * sx.parting_time(quantum, classical)
    print(f"| {name} | {size} | {exponent:.3f} | {' | '.join(rates)} | {parting:.1f} | {np.log(size):.1f} |")
    half = np.log(size) / 2 / exponent
    slopes = {r"$2\lambda_s$": (2 * exponent, half / 3, half), r"$\lambda_s$": (exponent, 2 * half, 3 * half)}
    sx.plots.otoc(classical, quantum, slopes=slopes, ax=panel).set_title(f"{name}, $N$ = {size}")

folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "spins_and_bosons.png", dpi=110)
