"""At early times the quantum and classical OTOCs of each kind of state differ by ħ²."""

import numpy as np
import pytest

import separatrix as sx

WELLS, TIMES = sx.Flow("p^2/2 - q^2/2 + q^4/4"), [0.7, 2]
EXACT = sx.Quadrature(tolerance=1e-5)


def shell(hbar):
    return (sx.EnergyShell(0.3, 0.1, hbar),) * 2


def eigenstate(hbar):
    hbar *= 2  # so that the shell is not too thin for quadrature
    state = sx.Eigenstate(round(1 / hbar), hbar)
    return state, sx.EnergyShell(sx.quantum_expectation(WELLS, state, [0]).energy, hbar / 4, hbar)


def squeezed(hbar):
    return (sx.CoherentState(0.5, 0.4, hbar / 8, width=1.6),) * 2  # small beside the wells


@pytest.mark.parametrize("states", [shell, eigenstate, squeezed])
def test_the_gap_shrinks_with_hbar(states):
    gaps = []
    for hbar in (2**-4, 2**-5, 2**-6):
        quantum, classical = states(hbar)
        curves = (
            sx.quantum_otoc(WELLS, quantum, TIMES, "q", "p"),
            sx.classical_otoc(WELLS, classical, TIMES, "q", "p", method=EXACT),
        )
        gaps.append(abs(curves[0].log_otoc - curves[1].log_otoc).max().item())
    assert gaps[0] < 0.1
    assert (
        -np.polyfit(np.arange(3), np.log2(gaps), 1)[0] > 1.7
    )  # the first correction to a Poisson bracket is of order ħ²
