"""Does a resonance of two freedoms scramble as the driven pendulum that secular theory puts in its place?

    python examples/worked/resonance.py out/resonance

A light rotor in a field is coupled to a heavy one, and both turn at the same rate. A packet starts on the
saddle of that 1:1 resonance. The field's fast term is b cos(q + ωt), of which the pendulum keeps the part in
cos q. The part in sin q is the cause of the gap that the picture shows: without it the gap is 0.001.
"""

import math
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import separatrix as sx

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
hbar = float(sys.argv[2]) if len(sys.argv) > 2 else 2**-7
heavy, turning, times = 20, 4, np.arange(1, 17) / 2
parameters = {"M": heavy, "epsilon": 1, "b": 0.2}

found = sx.theory.secular_pendulum(
    "I1^2/2 + I2^2/(2M)",
    "epsilon cos(theta1 - theta2) + b cos(theta1)",
    resonance=(1, 1),
    guess=(turning, heavy * turning),
    parameters=parameters,
)
pendulum, mass = found.pendulum, found.mass
print(f"{pendulum}\nleft out, beside the resonant term: {found.dropped}")

# The same two rotors, with nothing left out, in the angles q1 = θ₁ − θ₂ and q2 = θ₂. Their momenta are
# p1 = I₁ and p2 = I₁ + I₂. The second hardly moves, so its axis of the grid is short.
rotors = sx.Flow("p1^2/2 + (p2 - p1)^2/(2M) + epsilon cos(q1) + b cos(q1 + q2)", parameters, ["q1", "q2"])
actions = [found.action, found.action + heavy * turning]
packet = sx.CoherentState([-found.offset, 0], actions, hbar, width=[1 / math.sqrt(mass), 2])
# The pendulum's momentum is (I₁ − action)/mass. So its ħ is ħ/mass, and its OTOC that of I₁ over mass⁴.
reduced = sx.CoherentState(0, 0, hbar / mass)
systems = {"two rotors": (rotors, packet, 0.0), "pendulum": (pendulum, reduced, 4 * math.log(mass))}

curves = {}
for name, (model, state, rescaling) in systems.items():
    quantum = sx.quantum_otoc(model, state, times, tolerance=1e-3)
    classical = sx.classical_otoc(model, state, times, method=sx.MonteCarlo(2**17))
    assert quantum.converged.all() and classical.converged.all()
    print(f"{name}: {quantum.attrs['method']}")
    for kind, result in {"quantum": quantum, "classical": classical}.items():
        curves[name, kind] = result.log_otoc.values + rescaling, result.log_otoc_error.values

gaps = {
    kind: (full[0] - simple[0], np.hypot(full[1], simple[1]))
    for kind in ("quantum", "classical")
    for full, simple in [(curves["two rotors", kind], curves["pendulum", kind])]
}
print("| λs t | ln C of the rotors | minus the pendulum's: quantum | classical |")
scaled, full_curve = pendulum.lambda_s * times, curves["two rotors", "quantum"][0]
for row in zip(scaled, full_curve, gaps["quantum"][0], *gaps["classical"], strict=True):
    print("| {:.2f} | {:.3f} | {:+.3f} | {:+.3f} ± {:.3f} |".format(*row))

figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for (kind, (gap, error)), colour, marker in zip(gaps.items(), ["C0", "C1"], "os", strict=True):
    style = {
        "color": colour,
        **({"markersize": 3} if kind == "quantum" else {"markersize": 6, "mfc": "none"}),
    }
    left.semilogy(scaled, np.exp(curves["two rotors", kind][0]), marker, label=f"two rotors, {kind}", **style)
    left.semilogy(scaled, np.exp(curves["pendulum", kind][0]), label=f"pendulum, {kind}", lw=1, **style)
    right.errorbar(scaled, gap, error, fmt=f"{marker}-", label=kind, lw=0.8, **style)
for slope, shown, label in [(2, slice(1, 5), r"$2\lambda_s$"), (1, slice(7, 13), r"$\lambda_s$")]:
    guide = 3 * np.exp(full_curve[shown][0] + slope * (scaled[shown] - scaled[shown][0]))
    left.plot(scaled[shown], guide, "k--", linewidth=0.7)
    left.annotate(label, (scaled[shown][1], 2.5 * guide[1]), ha="right")
right.axhline(0, color="grey", linewidth=0.6)
left.set(xlabel=r"$\lambda_s t$", ylabel="OTOC of $I_1$")
right.set(xlabel=r"$\lambda_s t$", ylabel=r"$\ln C$: rotors minus pendulum")
left.legend(frameon=False)
right.legend(frameon=False)
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "resonance.png", dpi=130)
