"""The quantum OTOC of a Bose-Hubbard trimer, beside QuSpin."""

import math
from functools import partial

import numpy as np
from scipy import special

import separatrix as sx
from benchmarks.harness import Comparison, race

TIMES = np.arange(1, 21) / 4
ORBITAL = [1, -1, 0.5j]


def trimer_otoc(N: int) -> np.ndarray:
    """On a chaotic ring, with UN = 4J."""
    with sx.threads(1):
        result = sx.quantum_otoc(sx.BoseHubbard(3, N, 4 / N, 1, ring=True), sx.Condensate(ORBITAL), TIMES)
    return np.stack([result.log_otoc, result.log_otoc_error])


def _quspin(N: int) -> np.ndarray:
    """The same scheme: ψ and Bψ go forward once, as one block, and back from each time."""
    from quspin.basis import boson_basis_1d
    from quspin.operators import hamiltonian
    from quspin.tools.evolution import expm_multiply_parallel

    basis, sites = boson_basis_1d(3, Nb=N), range(3)
    unchecked = {"check_herm": False, "check_symm": False, "check_pcon": False}

    def matrix(terms: list) -> object:
        return hamiltonian(terms, [], basis=basis, dtype=np.float64, **unchecked).tocsr()

    hops = [[-1.0, site, (site + 1) % 3] for site in sites]
    pairs, singles = [[2 / N, site, site] for site in sites], [[-2 / N, site] for site in sites]
    H = matrix([["+-", hops], ["-+", hops], ["nn", pairs], ["n", singles]])
    n = np.rint([matrix([["n", [[1.0, site]]]]).diagonal() for site in sites])
    logs = np.log(np.array(ORBITAL)) @ n - special.gammaln(n + 1).sum(axis=0) / 2
    state = np.exp(logs - logs.real.max())
    pair, values = np.stack([state, n[1] * state], axis=1) / np.linalg.norm(state), []
    forward, backward = (expm_multiply_parallel(H, a=-1j * TIMES[0], dtype=complex) for _ in range(2))
    for time in TIMES:
        pair = forward.dot(pair)
        backward.set_a(1j * time, dtype=complex)
        back = backward.dot(n[0][:, None] * pair)
        values.append(2 * math.log(np.linalg.norm(back[:, 1] - n[1] * back[:, 0])))
    return np.array(values)


def trimer() -> list[Comparison]:
    from threadpoolctl import threadpool_limits

    trimer_otoc(5), _quspin(5)  # imports and compilation
    ((ours, (values, _)),) = race(partial(trimer_otoc, 200), repeats=2)
    with threadpool_limits(1):
        ((peer, others),) = race(partial(_quspin, 200), repeats=1)
    job = "trimer quantum OTOC, N = 200, 20 times to Jt = 5, building included"
    accuracy = f"difference {abs(values - others).max():.0e}"
    return [Comparison(job, "QuSpin expm_multiply_parallel", ours, peer, accuracy)]


BENCHMARKS = [trimer]
