"""The OTOC of a spin chain, beside SciPy's expm_multiply."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import separatrix as sx
from benchmarks.harness import Comparison, in_new_process, race

SITES, TIMES = 18, np.arange(1, 21) / 4


def _chain(sites: int) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """H = Σ σᶻσᶻ + 1.05 σˣ + 0.5 σᶻ, the diagonals of σᶻ at two sites, and the Néel state."""
    index = np.arange(2**sites, dtype=np.int32)
    z = [1.0 - 2 * (index >> site & 1) for site in range(sites)]
    diagonal = sum(left * right for left, right in pairwise(z)) + 0.5 * sum(z)
    columns = np.stack([index, *(index ^ 1 << site for site in range(sites))], axis=1)
    entries = np.full(columns.shape, 1.05)
    entries[:, 0] = diagonal
    starts = np.arange(0, columns.size + 1, sites + 1, dtype=np.int32)
    H = sparse.csr_array((entries.ravel(), columns.ravel(), starts))
    return H, z[sites // 2], z[sites // 2 - 2], (index == int("01" * sites, 2) % 2**sites).astype(complex)


def _ours(sites: int, threads: int) -> tuple[float, list[float]]:
    def run(count: int) -> list[float]:
        H, A, B, state = _chain(count)
        with sx.threads(threads):
            result = sx.quantum_otoc(sx.MatrixModel(H), state, TIMES, *map(sparse.diags_array, (A, B)))
        return result.log_otoc.values.tolist()

    run(6)
    return race(lambda: run(sites), repeats=1)[0]


def _scipy(sites: int) -> tuple[float, list[float]]:
    def run() -> list[float]:
        """The same scheme: ψ and Bψ go forward once, as one block, and back from each time."""
        H, A, B, state = _chain(sites)
        generator, pair, values = -1j * H, np.stack([state, B * state], axis=1), []
        for time, step in zip(TIMES, np.diff(TIMES, prepend=0), strict=True):
            pair = expm_multiply(step * generator, pair)
            back = expm_multiply(-time * generator, A[:, None] * pair)
            values.append(2 * float(np.log(np.linalg.norm(back[:, 1] - B * back[:, 0]))))
        return values

    return race(run, repeats=1)[0]


def chain() -> list[Comparison]:
    (ours, values), _, peak = in_new_process(_ours, SITES, 1)
    (peer, others), _, peer_peak = in_new_process(_scipy, SITES)
    (two, same), _, peak_on_two = in_new_process(_ours, SITES, 2)
    job = f"`MatrixModel` OTOC, {SITES} spins, 20 times to t = 5"
    return [
        Comparison(job, "SciPy expm_multiply", ours, peer, _summary(values, others, peak, peer_peak)),
        Comparison(
            "the same on two cores", "itself on one", two, ours, _summary(values, same, peak_on_two, peak), 2
        ),
    ]


def _summary(values: list[float], others: list[float], peak: float, peer_peak: float) -> str:
    return f"difference {abs(np.subtract(values, others)).max():.0e}; memory {peak:.2f}, {peer_peak:.2f} GB"


BENCHMARKS = [chain]
