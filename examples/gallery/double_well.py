r"""
Eigenstates of a double well
============================

An OTOC can grow exponentially with no chaos at all: one unstable point is enough. The double well
:math:`H = p^2/2 - q^2/2 + q^4/4` is integrable, and the top of its barrier is a saddle with the exponent 1.
We compute :math:`C(t) = \langle n|\,|[q(t), p]|^2\,|n\rangle` in eigenstates below, at and above the barrier.
"""

# %%
# ``Eigenstate(n, hbar)`` counts the levels from 0. The Hamiltonian is diagonalised once for the whole loop,
# in a basis that is chosen and checked for you, and each result records the energy of its level.

import numpy as np
from matplotlib import pyplot

import separatrix as sx

well, hbar = sx.Flow("p^2/2 - q^2/2 + q^4/4"), 2**-7
times = np.arange(1, 161) / 20

levels = {"below": 20, "at": 54, "above": 110}
curves = {
    place: sx.quantum_otoc(well, sx.Eigenstate(n, hbar), times, A="q", B="p") for place, n in levels.items()
}
for place, curve in curves.items():
    print(f"n = {levels[place]:3}: E = {curve.energy:+.4f}, {place} the barrier")

# %%
# The classical counterpart
# -------------------------
# An eigenstate has no classical distribution of its own. A narrow ``EnergyShell`` has, and it has a quantum
# side too, so the two can be laid over each other. This one is a few levels wide, at the top of the barrier.

shell = sx.EnergyShell(energy=0, width=0.01, hbar=hbar)
quantum = sx.quantum_otoc(well, shell, times, A="q", B="p")
classical = sx.classical_otoc(well, shell, times, A="q", B="p")

# %%
# The picture
# -----------
# Away from the barrier the OTOC oscillates, and grows only as :math:`t^2`, because neighbouring orbits have
# different periods. At the barrier it grows exponentially, until the packets that make up the state have
# been stretched across the whole well. The classical curve of the shell goes on.

figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
at_barrier = sx.husimi(well, sx.Eigenstate(levels["at"], hbar), [0])
sx.plots.density(at_barrier, ax=left)
left.set_title(f"Husimi function of n = {levels['at']}")
sx.plots.otoc(*curves.values(), labels=[f"{place} the barrier" for place in curves], ax=middle)
middle.set_title("eigenstates")
sx.plots.otoc(classical, quantum, slopes={r"$\lambda_s$": 1}, ax=right)
right.set_title("a shell at the barrier")
pyplot.show()
