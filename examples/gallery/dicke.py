r"""
The Dicke model: a spin and a cavity
====================================

:math:`2j` atoms in a cavity have :math:`H = \omega a^\dagger a + \omega_0 J_z + 2\gamma (a + a^\dagger) J_x
/ \sqrt{2j}`. Above :math:`\gamma = \sqrt{\omega \omega_0}/2` the state with no photons and all atoms down is
unstable. We start there, and watch the field's variance and the OTOC grow. No cutoff is given anywhere.
"""

# %%
# ``Dicke`` is a short definition on top of ``OperatorModel``, which takes any such polynomial. A
# ``ProductState`` names a coherent state for each spin and each mode.

import numpy as np
from matplotlib import pyplot

import separatrix as sx

model = sx.Dicke(j=20, omega=1, omega0=1, gamma=0.8)
state = sx.ProductState(J=sx.SpinCoherentState(z=-1, phi=0), a=0)
exponent = sx.fixed_point(model, state).exponent.item()
print(model.describe())
print(f"λs = {exponent:.4f}; linearising by hand gives {np.sqrt(2 * model.gamma - 1):.4f}")

# %%
# The cutoff is chosen for you
# ----------------------------
# The engine watches the highest photon numbers, in the backward runs of the OTOC too, and enlarges the basis
# when weight gets there. What is left counts in the error. The result records the basis that it ended with.

times = np.arange(1, 19) / 2
quantum = sx.quantum_otoc(model, state, times, A="q", B="p")
classical = sx.classical_otoc(model, state, times, A="q", B="p")
print(quantum.method)
print(f"largest error of ln C: {quantum.log_otoc_error.max().item():.0e}")

# %%
# The variance of an observable :math:`G` is an OTOC too. After a small rotation :math:`e^{i\delta G}` between
# a forward and a backward run, the fidelity is :math:`1 - \delta^2 \operatorname{Var} G(t)`, which an
# experiment can measure. Here :math:`G` is the quadrature :math:`q = (a + a^\dagger)/\sqrt{2}`.

field = {
    "classical": sx.classical_expectation(model, state, times, "q"),
    "quantum": sx.quantum_expectation(model, state, times, "q"),
}

# %%
# The picture
# -----------
# The variance grows at the rate :math:`2\lambda_s` until the field has run down into the two superradiant
# wells, as its Husimi function shows. The classical OTOC goes on growing after that, and the quantum one
# falls behind it.

figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for (name, result), style in zip(field.items(), ["-", "."], strict=True):
    left.semilogy(times, result.variance, style, label=name)
left.semilogy(times[1:6], 0.4 * np.exp(2 * exponent * times[1:6]), "k--", lw=0.8, label=r"$2\lambda_s$")
left.set(xlabel="time $t$", ylabel="variance of $q$")
left.legend(frameon=False)
sx.plots.otoc(classical, quantum, ax=middle)
sx.plots.density(sx.husimi(model, state, [4], freedom="a"), ax=right).set_title("the field at $t$ = 4")
pyplot.show()
