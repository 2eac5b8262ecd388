"""Quantum OTOCs from Fourier transforms, dense matrices and SciPy's integrator."""

import itertools

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal, expm
from scipy.sparse.linalg import expm_multiply
from scipy.special import gammaln, xlogy


def log_otoc(case, evolve, A, B, state):
    """``evolve(vectors, start, end)``, A and B act on a vector, or on the columns of the root of ρ."""
    state, values = state / np.linalg.norm(state), []
    for t in case["times"]:
        first, second = (evolve(A(evolve(vector, 0, t)), t, 0) for vector in (B(state), state))
        values.append(2 * np.log(np.linalg.norm(first - B(second))))
    return {"log_otoc": np.array(values)}


def by_levels(energies, vectors, hbar=1.0):
    """The evolution under a static Hamiltonian that has these eigenstates."""

    def evolve(state, start, end):
        phases = np.exp(-1j * (end - start) * energies / hbar)
        return vectors @ (phases * (vectors.conj().T @ state).T).T

    return evolve


def by_periods(forward, backward, period=1.0):
    def evolve(state, start, end):
        for _ in range(round(abs(end - start) / period)):
            state = forward(state) if end > start else backward(state)
        return state

    return evolve


def by_integration(times_H, hbar=1.0):
    def evolve(state, start, end):
        def rate(t, vector):
            return -1j / hbar * times_H(t, vector)

        return solve_ivp(rate, (start, end), state + 0j, "DOP853", [end], rtol=1e-12, atol=1e-14).y[:, 0]

    return evolve


def of_position(values):
    """The product with a function of the angles, for a wave that is given by its momenta."""
    return lambda wave: np.fft.fftn(values * np.fft.ifftn(wave))


def ring(hbar, reach):
    """The angles, and the momenta up to at least ±``reach`` in the order of the transform."""
    size = 2 ** int(np.ceil(np.log2(2 * reach / hbar)))
    return 2 * np.pi * np.arange(size) / size, hbar * np.fft.fftfreq(size, 1 / size)


def rotors(kick, kinetic, hbar):
    there, back = (of_position(np.exp(sign * kick / hbar)) for sign in (-1j, 1j))
    free = np.exp(-1j * kinetic / hbar)
    return by_periods(lambda wave: free * there(wave), lambda wave: back(free.conj() * wave))


def spin(j):
    """Jx, Jy and Jz among the states m = −j, …, j."""
    m = np.arange(-j, j + 0.5)
    up = np.diag(np.sqrt((j - m[:-1]) * (j + m[:-1] + 1)), -1)
    return (up + up.T) / 2, (up - up.T) / 2j, np.diag(m)


def condensate(occupations, orbital):
    """The amplitudes of the rows of ``occupations`` when all bosons share one orbital."""
    logs = (xlogy(occupations, np.abs(orbital)) - gammaln(occupations + 1) / 2).sum(axis=1)
    return np.exp(logs - logs.max() + 1j * occupations @ np.angle(orbital))


def spin_state(j, z, phi):
    up = np.arange(2 * j + 1)
    return condensate(np.transpose([up, 2 * j - up]), np.sqrt([1 + z, 1 - z]) * [1, np.exp(1j * phi)])


def lowering(size):
    return np.diag(np.sqrt(np.arange(1.0, size)), 1)


def glauber_state(size, amplitude):
    return np.cumprod(np.append(1, amplitude / np.sqrt(np.arange(1, size))))


def one_freedom(case):
    (name, given), state = case["model"], case["state"][1]
    if name == "KickedDimer":
        N, tau, n1 = given["N"], given["tau"], np.arange(given["N"] + 1)
        hop = by_levels(*eigh_tridiagonal(np.zeros(N + 1), -given["J"] * np.sqrt(n1[1:] * (N - n1[:-1]))))
        phases = np.exp(-0.5j * tau * given["U"] * (n1 * (n1 - 1) + (N - n1) * (N - n1 - 1)))
        evolve = by_periods(lambda v: phases * hop(v, 0, tau), lambda v: hop(phases.conj() * v, tau, 0), tau)
        return log_otoc(case, evolve, lambda v: n1 * v, lambda v: (N - n1) * v, spin_state(N / 2, **state))
    hbar = state["hbar"]
    if name == "KickedRotor":
        q, p = ring(hbar, 8 if given["K"] < 1 else 2 * given["K"] * case["times"][-1] + 2)
        evolve = rotors(given["K"] * np.cos(q), p**2 / 2, hbar)
    elif given["kappa"]:
        q, p = ring(hbar, 16)
        rate, omega, cosine = given["lambda_s"], given["omega"], of_position(np.cos(q))

        def times_H(t, wave):
            strength = rate**2 + given["kappa"] * omega * rate * np.cos(omega * t + given["phi"])
            return p**2 / 2 * wave + strength * cosine(wave)

        evolve = by_integration(times_H, hbar)
    else:
        p = hbar * np.arange(-round(2.3 / hbar) - 40, round(2.3 / hbar) + 41)
        q, hops = np.zeros(len(p)), np.full(len(p) - 1, given["lambda_s"] ** 2 / 2)
        evolve = by_levels(*eigh_tridiagonal(p**2 / 2, hops, select="v", select_range=(0.5, 1.5)), hbar)
    operators = {"p": lambda v: p * v, "sin(p)": lambda v: np.sin(p) * v, "cos(q)": of_position(np.cos(q))}
    packet = np.exp(-((p - state["p"]) ** 2) / (2 * hbar) - 1j * p * state["q"] / hbar)
    return log_otoc(case, evolve, operators[case["A"]], operators[case["B"]], packet)


def spins_and_bosons(case):
    (name, given), state = case["model"], case["state"][1]
    numbers = given.get("parameters", given)
    if name == "BoseHubbard":
        sites, N = given["sites"], given["N"]
        listed = [n for n in itertools.product(range(N + 1), repeat=sites) if sum(n) == N]
        n, places = np.array(listed), {each: place for place, each in enumerate(listed)}
        H = np.diag(given["U"] / 2 * (n * (n - 1)).sum(axis=1))
        for (place, before), site in itertools.product(enumerate(n), range(sites - (not given["ring"]))):
            after, other = before.copy(), (site + 1) % sites
            after[[site, other]] += [1, -1]
            if before[other]:
                moved = places[tuple(after)]
                H[moved, place] = H[place, moved] = -given["J"] * np.sqrt(after[site] * before[other])
        A, B = np.diag(n[:, 0]), np.diag(n[:, 1])
        start = condensate(n, np.array(list(map(complex, state["amplitudes"]))))
    elif name == "LMG":
        x, y, z = spin(given["j"])
        H = given["h"] * z + given["chi"] * x @ x / (2 * given["j"])
        A, B, start = x @ x, y, spin_state(given["j"], **state)
    elif name == "Dicke":
        j, size = given["j"], 140
        x, _, z = (np.kron(each, np.eye(size)) for each in spin(j))
        a = np.kron(np.eye(2 * j + 1), lowering(size))
        H = given["omega"] * a.T @ a + given["omega0"] * z + given["gamma"] * np.sqrt(2 / j) * (a + a.T) @ x
        A, B = a + a.T, z
        start = np.kron(spin_state(j, **state["J"][1]), glauber_state(size, complex(state["a"])))
    elif "modes" in given:  # the Kerr oscillator
        a = lowering(120)
        H = numbers["K"] * a.T @ a.T @ a @ a - numbers["eps"] * (a.T @ a.T + a @ a)
        A, B, start = a.T @ a, a + a.T, glauber_state(120, 0)
    elif "kick" in given:  # two coupled tops
        j, s = given["spins"]["J"], given["spins"]["S"]
        _, Jy, Jz = (np.kron(each, np.eye(round(2 * s + 1))) for each in spin(j))
        Sx, _, Sz = (np.kron(np.eye(2 * j + 1), each) for each in spin(s))
        H = numbers["k"] * Jz @ Jz + numbers["g"] * Jz @ Sz
        U = expm(-1j * given["period"] * H) @ expm(-1j * (1.4 * Jy + 0.9 * Sx))
        start = np.kron(spin_state(j, **state["J"][1]), spin_state(s, **state["S"][1]))
        return log_otoc(case, by_periods(U.dot, U.conj().T.dot, given["period"]), Jz.dot, Sz.dot, start)
    else:  # a driven spin
        j = given["spins"]["J"]
        x, y, z = spin(j)
        steady = z @ z / j + 0.3 * (y @ z + z @ y) / j
        evolve = by_integration(lambda t, v: (steady - (1 + numbers["mu"] * np.cos(2 * t)) * x) @ v)
        return log_otoc(case, evolve, z.dot, x.dot, spin_state(j, **state))
    return log_otoc(case, by_levels(*np.linalg.eigh(H)), A.dot, B.dot, start)


def more_freedoms(case):
    (name, given), (kind, state) = case["model"], case["state"]
    hbar, numbers = state["hbar"], given.get("parameters")
    if name == "KickedMap":  # two rotors
        q, p = ring(hbar, 16)
        (q1, q2), (p1, p2) = np.ix_(q, q), np.ix_(p, p)
        kick = numbers["K1"] * np.cos(q1) + numbers["K2"] * np.cos(q2) + numbers["b"] * np.cos(q1 + q2)
        squares = p1**2 + p2**2
        packet = np.exp(-squares / (2 * hbar))
        return log_otoc(case, rotors(kick, squares / 2, hbar), lambda v: p1 * v, lambda v: p2 * v, packet)
    size = 70 if numbers else 500
    a = lowering(size)
    q, p = np.sqrt(hbar / 2) * (a + a.T), 1j * np.sqrt(hbar / 2) * (a.T - a)
    if numbers:  # two oscillators
        one, free = sparse.eye_array(size), sparse.diags_array(hbar * np.arange(size))
        H = sparse.kronsum(free, free) + numbers["g"] * sparse.kron(sparse.csr_array(q @ q), q @ q)
        amplitudes = (np.array(state["q"]) + 1j * np.array(state["p"])) / np.sqrt(2 * hbar)
        start = np.kron(*(glauber_state(size, amplitude) for amplitude in amplitudes))
        A, B = sparse.kron(q, one).tocsr(), sparse.kron(p, one).tocsr()
        return log_otoc(
            case, lambda v, t0, t1: expm_multiply(1j * (t0 - t1) / hbar * H, v), A.dot, B.dot, start
        )
    # The double well. The highest states are cut off, since the products are wrong there.
    H, qp = (p @ p - q @ q + q @ q @ q @ q / 2).real / 2, (q @ p + p @ q) / 2
    H, qp, q, p = (each[:-4, :-4] for each in (H, qp, q, p))
    energies, vectors = np.linalg.eigh(H)
    if (
        kind == "Eigenstate"
    ):  # its doublet is split by less than rounding, and the level n has the parity of n
        parity = state["n"] % 2
        start = np.zeros(len(H))
        start[parity::2] = np.linalg.eigh(H[parity::2, parity::2])[1][:, state["n"] // 2]
    elif kind == "EnergyShell":
        start = vectors * np.exp(-(((energies - state["energy"]) / state["width"]) ** 2) / 4)
    else:  # the squeezed packet is the ground state of another oscillator
        x, k = (
            (q - state["q"] * np.eye(len(H))) / state["width"],
            (p - state["p"] * np.eye(len(H))) * state["width"],
        )
        start = np.linalg.eigh((x @ x + k @ k)[:-1, :-1])[1][:, 0]
        start = np.append(start, 0)
    return log_otoc(
        case, by_levels(energies, vectors, hbar), {"q": q, "q p": qp}[case["A"]].dot, p.dot, start
    )
