"""Right and wrong uses of the public names. Nothing runs this: `make lint` has mypy read it.

Each wrong use names the error that it must cause, and mypy complains if that error does not come.
"""

import numpy as np

import separatrix as sx

rotor, packet = sx.KickedRotor(K=0.6), sx.CoherentState(q=0, p=0, hbar=2**-8)


def right_uses() -> None:
    classical = sx.classical_otoc(rotor, packet, range(1, 9), A="p", average="log", method=sx.Cloning())
    quantum = sx.quantum_otoc(rotor, packet, "1:8")
    sx.quantum_otoc(sx.MatrixModel(np.eye(2)), [1, 1j], np.arange(3), np.eye(2), [[0, 1], [1, 0]])
    sx.stability_trace(sx.HenonHeiles(), sx.CoherentState([0, 0.1], [0.2, 0], 0.01), classical.time)
    sx.classical_expectation(sx.Flow("p^2/2 + q^4"), sx.ThermalState(beta=1), 2.5)
    sx.lyapunov(rotor, [[0, "pi/2"], [1, 0]], 1000, algorithm="wolf")
    sx.exponent_map(rotor, {"q": np.linspace(0, 1), "p": 0}, 100)
    sx.growth_regimes((np.arange(9), [0.5] * 9))
    sx.plots.otoc(quantum, classical, slopes={"2λs": 1.51}).set_xlim(0, sx.parting_time(quantum, classical))
    sx.plots.section(sx.phase_portrait(rotor, window=[(-3, 3), (-1, 1)]), state=packet)
    sx.theory.mapping(sx.theory.rotor_pendulum(rotor), np.zeros(2), [1, 2], "published")


def wrong_uses() -> None:
    sx.classical_otoc("KickedRotor", packet, [1])  # type: ignore[arg-type]
    sx.classical_otoc(rotor, [1, 2], [1])  # type: ignore[arg-type]
    sx.classical_otoc(rotor, packet, packet)  # type: ignore[arg-type]
    sx.classical_otoc(rotor, packet, [1], average="rms")  # type: ignore[arg-type]
    sx.classical_otoc(rotor, packet, [1], method=sx.ExactTrace())  # type: ignore[arg-type]
    sx.quantum_otoc(rotor, packet, [1], method=sx.MonteCarlo())  # type: ignore[arg-type]
    sx.quantum_otoc(rotor, rotor, [1])  # type: ignore[arg-type]
    sx.generalised_lyapunov(rotor, sx.Eigenstate(0), 100)  # type: ignore[arg-type]
    sx.trajectory(rotor, sx.ThermalState(1), [1])  # type: ignore[arg-type]
    sx.fixed_points(rotor, window=3)  # type: ignore[arg-type]
    sx.growth_regimes(rotor)  # type: ignore[arg-type]
    sx.plots.otoc(rotor)  # type: ignore[arg-type]
    sx.theory.mapping(rotor, [0, 0], [1])  # type: ignore[arg-type]
