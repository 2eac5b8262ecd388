"""Scrambling along a chaotic Ising chain, built with QuTiP: `python examples/spin_chain.py [FOLDER]`."""

import sys
from pathlib import Path

import numpy as np
import qutip

import separatrix as sx

SITES = 11


def on(site: int, operator: qutip.Qobj) -> qutip.Qobj:
    return qutip.expand_operator(operator, [2] * SITES, site)


x, z = qutip.sigmax(), qutip.sigmaz()
coupling = sum(on(site, z) * on(site + 1, z) for site in range(SITES - 1))
chain = sx.MatrixModel(coupling + sum(1.05 * on(site, x) + 0.5 * on(site, z) for site in range(SITES)))

distances, times = (2, 4, 6), np.arange(1, 11) / 2
otocs = [sx.quantum_otoc(chain, sx.ThermalState(beta=0), times, on(0, z), on(far, z)) for far in distances]

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
for far, otoc in zip(distances, otocs, strict=True):
    sx.save(otoc, folder / f"chain_{far}.nc")
    print(f"distance {far}: C = {np.exp(otoc.log_otoc[-1].item()):.3f} at t = {times[-1]:g}")
axes = sx.plots.otoc(*otocs, labels=[f"distance {far}" for far in distances])
sx.plots.save_figure(axes, folder / "chain.png")
