r"""
The three regimes of scrambling
===============================

Put a wave packet on the saddle of a system that is only just chaotic. Its out-of-time-ordered correlator
(OTOC), :math:`C(t) = \langle |[p(t), p]|^2 \rangle`, then grows at three rates, one after the other.
This example finds all three in the kicked rotor, after Michel, Steinhuber, Urbina and Schlagheck,
"Scrambling at the genesis of chaos" (arXiv:2603.26480).
"""

# %%
# The rotor has :math:`H = p^2/2 + K \cos q \sum_n \delta(t - n)`. At :math:`K = 0.6` most of its orbits are
# regular, and a thin chaotic layer follows the separatrix. The origin is a saddle, which orbits leave at the
# rate :math:`\lambda_s = \operatorname{arccosh}(1 + K/2)`.

import warnings

import numpy as np
from matplotlib import pyplot

import separatrix as sx

rotor = sx.KickedRotor(K=0.6)
state = sx.CoherentState(q=0, p=0, hbar=2**-14)
saddle = np.arccosh(1 + rotor.K / 2)

quantum = sx.quantum_otoc(rotor, state, range(1, 41), A="p", B="p")
classical = sx.classical_otoc(rotor, state, range(1, 41), A="p", B="p")

# %%
# The first two regimes
# ---------------------
# While the whole packet is near the saddle, every orbit in it is stretched by :math:`e^{\lambda_s t}`, and
# :math:`C` grows at the rate :math:`2\lambda_s`. Later the packet has spread along the separatrix. Only a
# share :math:`e^{-\lambda_s t}` of it still has the full stretching, and so the rate halves.
# ``sx.growth_regimes`` finds the straight stretches of :math:`\ln C` without being told where they are.

regimes = sx.growth_regimes(classical)
for start, end, rate in zip(regimes.start.values, regimes.end.values, regimes.rate.values, strict=True):
    print(f"kicks {start:2.0f} to {end:2.0f}: rate = {rate / saddle:.2f} λs")

# %%
# The third regime
# ----------------
# The orbits that carry the second regime are exponentially rare, and a finite ensemble runs out of them.
# ``sx.Typical`` gives what an ensemble of a given size typically shows. The paper estimates its late rate as
# :math:`(\lambda_s + \lambda_L)/2`, where :math:`\lambda_L` is the Lyapunov exponent of the layer.
# An orbit in the layer sticks to islands for long spells, so we take the median over many, and silence the
# warning that some of them have not converged.

typical = sx.classical_otoc(rotor, state, range(1, 121), A="p", B="p", method=sx.Typical(1024, repeats=256))
late = sx.local_rate(typical, window=60).sel(time=90)

starts = np.random.default_rng(0).normal(0, 1e-5, (48, 2))
with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
    layer = sx.lyapunov(rotor, starts, 20_000, k=1).exponents.median().item()

print(f"kicks 60 to 120: rate = {late.rate.item():.3f} ± {late.rate_error.item():.3f}")
print(f"(λs + λL)/2 = {(saddle + layer) / 2:.3f}")

# %%
# The measured rate lies above that estimate, which takes no account of the ensemble's size. A larger
# ensemble holds rarer orbits and grows faster, as ``sx.typical_rate`` predicts.
#
# The picture
# -----------
# On the left is the packet's place in phase space, with the chaotic layer in orange. On the right, the
# quantum curve follows the classical one until interference stops its growth.

figure, (left, right) = pyplot.subplots(1, 2, figsize=(7.5, 3.4), width_ratios=[2, 3], layout="constrained")
sx.plots.section(sx.phase_portrait(rotor), state=state, ax=left)
slopes = {r"$2\lambda_s$": (2 * saddle, 1, 7), r"$\lambda_s$": (saddle, 14, 40)}
sx.plots.otoc(classical, quantum, typical, slopes=slopes, ax=right)
pyplot.show()
