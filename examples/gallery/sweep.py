r"""
A sweep over a parameter
========================

How do the growth rates of the OTOC depend on the strength of the kicks? A *study* answers such a question.
It is a short TOML file that names a model, a state and the quantities to compute, and any setting in it can
be a list. Each point is stored as it finishes, so a run that is interrupted goes on where it stopped.
"""

# %%
# This study puts a packet on the saddle of the kicked rotor, for five values of :math:`K`. Its second measure
# takes the result of the first, and fits the straight stretches of :math:`\ln C(t)`.

import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import separatrix as sx

STUDY = """
[model]
name = "KickedRotor"
K = [0.3, 0.45, 0.6, 0.8, 1.0]

[state]
name = "CoherentState"
q = 0
p = 0
hbar = "2^-20"

[[measure]]
name = "classical_otoc"
times = "1:30"
A = "p"
B = "p"

[[measure]]
name = "growth_regimes"
result = "classical_otoc"
"""

# %%
# Run it
# ------
# From a shell this is ``separatrix run study.toml --out out``. The folder gets a NetCDF file, a table and a
# picture for each measure. We use a temporary one here; with a folder of your own the results stay. A second
# run finds every point there, and computes nothing.

with tempfile.TemporaryDirectory() as folder:
    study = Path(folder, "study.toml")
    study.write_text(STUDY, encoding="utf-8")
    run = sx.run_study(study, Path(folder, "out"))
    again = sx.run_study(study, Path(folder, "out"))

print("first run computed: ", run.computed)
print("second run computed:", again.computed)

# %%
# Each swept setting is a dimension of the result, under its own name.

otoc, regimes = run.results["classical_otoc"], run.results["growth_regimes"]
print(regimes.rate.to_pandas().round(3))

# %%
# The picture
# -----------
# The saddle has the exponent :math:`\lambda_s = \operatorname{arccosh}(1 + K/2)`. The fitted rates lie near
# :math:`2\lambda_s` while the packet is on the saddle, and near :math:`\lambda_s` once it has spread along
# the separatrix. The lines on the right have no free parameter. They are meant for a thin chaotic layer,
# and the second rate rises above its line as :math:`K` nears 1.

figure, (left, right) = pyplot.subplots(1, 2, figsize=(7.5, 3.4), layout="constrained")
sx.plots.otoc(otoc, labels=[""], ax=left)

K = np.linspace(0.25, 1.05)
for factor, name, style in [(2, r"$2\lambda_s$", "k-"), (1, r"$\lambda_s$", "k--")]:
    right.plot(K, factor * np.arccosh(1 + K / 2), style, linewidth=0.8, label=name)
for index, name in enumerate(["first regime", "second regime"]):
    fit = regimes.isel(regime=index)
    right.errorbar(fit.K, fit.rate, fit.rate_error, fmt="o", markersize=4, label=name)
right.set(xlabel="$K$", ylabel="growth rate of $C$", ylim=(0, None))
right.legend(frameon=False, ncols=2, loc="lower right")
pyplot.show()
