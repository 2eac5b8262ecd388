r"""
A Hamiltonian pasted from LaTeX
===============================

You have a Hamiltonian in a manuscript, and want its quantum and classical OTOC. Paste the formula as it
stands. Both calculations are derived from that one statement, so they cannot differ by a convention.
"""

# %%
# Here is a particle in a double well,
#
# .. math:: \hat H = \frac{\hat p^2}{2m} - \frac{1}{2} m \omega^2 \hat x^2 + \frac{g}{4} \hat x^4 .
#
# A raw string, ``r"..."``, keeps Python from reading the backslashes. ``coordinates`` names the position and
# the momentum, and every other letter needs a value. Print the model to check that it was read as you meant.

import numpy as np
from matplotlib import pyplot

import separatrix as sx

model = sx.Flow(
    r"\frac{\hat p^2}{2m} - \frac{1}{2} m \omega^2 \hat x^2 + \frac{g}{4} \hat x^4",
    parameters={"m": 1, "omega": 1, "g": 1},
    coordinates=["x", "p"],
)
print(model.describe())

# %%
# A packet on the barrier
# -----------------------
# The top of the barrier is a saddle with the exponent :math:`\omega`. We put a coherent state there, and ask
# for :math:`C(t) = \langle |[x(t), p]|^2 \rangle` and for its classical limit, the average of
# :math:`\hbar^2 (\partial x(t) / \partial x(0))^2` over the packet's Wigner function. The library chooses the
# grid, the time step and the number of orbits, and marks each time as converged or not.

state = sx.CoherentState(q=0, p=0, hbar=2**-8)
times = np.linspace(0, 10, 41)
quantum = sx.quantum_otoc(model, state, times, A="x", B="p")
classical = sx.classical_otoc(model, state, times, A="x", B="p")
print("converged:", bool(quantum.converged.all() and classical.converged.all()))

# %%
# Near the top the well is an inverted oscillator, for which :math:`C = \hbar^2 \cosh^2 \omega t`. That gives
# a check on the early times.

print(f"ln C at t = 1: {quantum.log_otoc.sel(time=1).item():.3f}")
print(f"inverted oscillator: {2 * np.log(state.hbar * np.cosh(1)):.3f}")

# %%
# The picture
# -----------
# On the left is the packet's Husimi function, drawn out along the separatrix.
# The OTOC grows exponentially although the system, with one degree of freedom and a conserved energy, has no
# chaos at all. The rate is :math:`2\omega` until the packet has slid off the barrier. From then on the
# classical curve grows at the rate :math:`\omega`, carried by ever fewer orbits that are ever closer to the
# separatrix. The quantum system cannot resolve these, and its curve stops growing.

figure, (left, right) = pyplot.subplots(1, 2, figsize=(7.5, 3.4), layout="constrained")
sx.plots.density(sx.husimi(model, state, [3.5]), ax=left)
slopes = {r"$2\omega$": (2, 0.75, 2.5), r"$\omega$": (1, 6, 10)}
sx.plots.otoc(classical, quantum, slopes=slopes, ax=right)
pyplot.show()
