r"""
Bose-Hubbard: two sites, then three
===================================

A condensate that starts on an unstable stationary state scrambles at the rate :math:`2\lambda_s`, where
:math:`\lambda_s` is the state's exponent. On two sites the rate then halves. Does it on three, where the
motion is chaotic? One ``BoseHubbard`` model gives both the quantum curve and the classical one.
"""

# %%
# A ``Condensate`` puts all :math:`N` bosons in one orbital. These two are stationary, apart from their phase,
# and ``fixed_point`` gives the exponent with which a small disturbance of them grows.

import numpy as np
from matplotlib import pyplot

import separatrix as sx

dimer = sx.BoseHubbard(sites=2, N=10_000, U="4/10000", J=1)
trimer = sx.BoseHubbard(sites=3, N=100, U="6/100", J=1, ring=True)
cases = {"dimer": (dimer, sx.Condensate([1, -1])), "trimer": (trimer, sx.Condensate([1, -1, 0]))}

exponents = {name: sx.fixed_point(model, state).exponent.item() for name, (model, state) in cases.items()}
print(exponents)

# %%
# The OTOC of two occupations
# ---------------------------
# The quantum engine works in the sector of :math:`N` bosons. The classical one averages over the condensate's
# quantum noise at that same number. The two should part near :math:`\lambda_s t = \ln N`.

curves = {}
for name, (model, state) in cases.items():
    times = np.linspace(0, 1.4, 29)[1:] * np.log(model.N) / exponents[name]
    classical = sx.classical_otoc(model, state, times, A="n1", B="n2")
    quantum = sx.quantum_otoc(model, state, times, A="n1", B="n2")
    curves[name] = classical, quantum
    parting = exponents[name] * sx.parting_time(quantum, classical)
    print(f"{name}: the curves part at λs t = {parting:.1f}, and ln N = {np.log(model.N):.1f}")

# %%
# The picture
# -----------
# The classical rate halves in both. The quantum dimer shows this clearly. With 100 bosons the quantum trimer
# stops growing soon after the crossover: each regime lasts only about :math:`\ln N/2\lambda_s`.

figure, panels = pyplot.subplots(1, 2, figsize=(7.5, 3.4), layout="constrained")
for (name, (model, _)), panel in zip(cases.items(), panels, strict=True):
    rate, end = exponents[name], curves[name][0].time.values[-1]
    slopes = {r"$2\lambda_s$": (2 * rate, end / 8, end / 3), r"$\lambda_s$": (rate, 0.6 * end, end)}
    sx.plots.otoc(*curves[name], slopes=slopes, ax=panel).set_title(f"{name}, $N$ = {model.N}")
pyplot.show()
