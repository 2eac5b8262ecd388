"""A spin, a bosonic mode, several modes that share a fixed number of bosons, and the levels of a matrix."""

import itertools
import math
from functools import reduce

import numpy as np
import sympy
from scipy.special import comb, factorial

from benchmarks.random_problems.freedoms import Freedom, lowering, near_cut, pick, uniform
from benchmarks.random_problems.hamiltonians import Operator


class Spin(Freedom):
    """In the states m = j, j − 1, …, −j. Its coordinates are φ and z, and its variables Jx, Jy and Jz."""

    stated_as = "OperatorModel"
    is_finite = wraps = True
    reach = (math.pi, 1.0)

    def __init__(self, name: str, j: float) -> None:
        self.name, self.j, self.size = name, j, round(2 * j + 1)
        self.variables = sympy.symbols(f"{name}x {name}y {name}z", real=True)

    def __call__(self, word: str) -> Operator:
        """A product such as "zz" or "+". "xy" stands for the symmetric Jx Jy + Jy Jx."""
        x, y, z = self.variables
        symbols = {"x": x, "y": y, "z": z, "+": x + sympy.I * y}
        names = [self.name + ("_+" if letter == "+" else letter) for letter in word]
        symbol = sympy.Mul(*(symbols[letter] for letter in word))
        if len(set(word)) == 1:
            text = names[0] + (f"^{len(word)}" if len(word) > 1 else "")
            return Operator(self, text, symbol, lambda _: self._product(word))
        text = f"({' '.join(names)} + {' '.join(names[::-1])})"
        return Operator(self, text, 2 * symbol, lambda _: self._product(word) + self._product(word[::-1]))

    def _product(self, word: str) -> np.ndarray:
        m = self.j - np.arange(self.size)
        up = np.diag(np.sqrt(self.j * (self.j + 1) - m[1:] * (m[1:] + 1)), 1)
        matrices = {"x": (up + up.T) / 2, "y": (up - up.T) / 2j, "z": np.diag(m), "+": up}
        return reduce(np.matmul, (matrices[letter] for letter in word))

    def draw_packet(self, random, squeezed):
        z = pick(random, [-1.0, 1.0]) if random.random() < 0.15 else uniform(random, -0.9, 0.9)
        return uniform(random, -3, 3), z

    def packet(self, size, phi, z):
        k = np.arange(size)
        return np.sqrt(comb(size - 1, k) * (1 + z) ** k[::-1] * (1 - z) ** k) * np.exp(1j * k * phi)

    def wigner_points(self, normals, phi, z):
        """A Gaussian in the tangent plane, laid on the sphere along great circles."""
        centre = self.from_coordinates(np.array([phi, z])) / self.j
        east = np.array([-math.sin(phi), math.cos(phi), 0])
        shifts = np.column_stack([east, np.cross(centre, east)]) @ normals / math.sqrt(2 * self.j)
        angle = np.linalg.norm(shifts, axis=0)
        return self.j * (np.outer(centre, np.cos(angle)) + shifts * np.sin(angle) / angle)

    def velocity(self, function):
        gradient = sympy.Matrix([function.diff(component) for component in self.variables])
        return list(gradient.cross(sympy.Matrix(self.variables)))

    def from_coordinates(self, coordinates):
        phi, z = coordinates
        return self.j * np.array([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z])

    def to_coordinates(self, points):
        return np.array([np.arctan2(points[1], points[0]), points[2] / np.linalg.norm(points, axis=0)])

    def lengths(self, coordinates):
        sine = np.sqrt(1 - coordinates[1] ** 2)
        return np.array([sine, 1 / sine])


class Mode(Freedom):
    """In number states."""

    stated_as = "OperatorModel"
    reach = (16.0, 16.0)

    def __init__(self, label: str, size: int, cutoff: int) -> None:
        self.label, self.name, self.size, self.cutoff = label, f"a{label}", size, cutoff
        self.variables = sympy.symbols(f"q{label} p{label}", real=True)

    def __call__(self, key: str, power: int = 1) -> Operator:
        """A power of "a", "q" or "p"; or one of "n", "nn", "a†a†aa" and "qp"."""
        (q, p), label = self.variables, self.label
        action = (q**2 + p**2) / 2
        text, symbol, word = {
            "a": (f"a{label}", (q + sympy.I * p) / sympy.sqrt(2), ["a"]),
            "q": (f"q{label}", q, ["q"]),
            "p": (f"p{label}", p, ["p"]),
            "n": (f"n{label}", action - 0.5, ["a†", "a"]),
            "nn": (f"n{label}^2", action**2 - action, ["a†", "a", "a†", "a"]),
            "a†a†aa": (f"a{label}†^2 a{label}^2", action**2 - 2 * action + 0.5, ["a†", "a†", "a", "a"]),
            "qp": (f"q{label} p{label}", q * p + sympy.I / 2, ["q", "p"]),
        }[key]

        def matrix(size):
            a = lowering(size + len(word) * power)  # the product is exact among the levels that are kept
            letters = {"a": a, "a†": a.T, "q": (a + a.T) / 2**0.5, "p": (a - a.T) / 2**0.5 / 1j}
            return reduce(np.matmul, (letters[letter] for letter in word * power))[:size, :size]

        return Operator(self, text + (f"^{power}" if power > 1 else ""), symbol**power, matrix)

    def draw_packet(self, random, squeezed):
        return (complex(uniform(random, -0.8, 0.8), uniform(random, -0.8, 0.8)),)

    def packet(self, size, amplitude):
        return np.cumprod(np.append(1, amplitude / np.sqrt(np.arange(1, size))))

    def wigner_points(self, normals, amplitude):
        return math.sqrt(2) * np.array([[amplitude.real], [amplitude.imag]]) + normals / math.sqrt(2)

    def outskirts(self, size):
        return np.diag(near_cut(np.arange(size), self.cutoff))


class Bosons(Freedom):
    """In the occupation numbers that add up to ``particles``."""

    stated_as = "OperatorModel"
    is_finite = True

    def __init__(self, modes: int, particles: int) -> None:
        self.modes, self.particles, self.dimension = modes, particles, 2 * modes
        self.size = math.comb(particles + modes - 1, particles)
        self.variables = sympy.symbols(f"q1:{modes + 1} p1:{modes + 1}", real=True)

    def _occupations(self) -> list[tuple[int, ...]]:
        choices = itertools.combinations_with_replacement(range(self.modes), self.particles)
        return [tuple(map(choice.count, range(self.modes))) for choice in choices]

    def _amplitude(self, mode: int) -> sympy.Expr:
        return (self.variables[mode] + sympy.I * self.variables[self.modes + mode]) / sympy.sqrt(2)

    def hop(self, to: int, source: int) -> Operator:
        """Moves a boson between two different modes."""

        def matrix(size):
            places = {occupation: place for place, occupation in enumerate(self._occupations())}
            result = np.zeros((size, size))
            for before, place in places.items():
                if before[source]:
                    after = tuple(n + (mode == to) - (mode == source) for mode, n in enumerate(before))
                    result[places[after], place] = math.sqrt(before[source] * after[to])
            return result

        symbol = self._amplitude(to).conjugate() * self._amplitude(source)
        return Operator(self, f"a{to + 1}† a{source + 1}", symbol, matrix)

    def number(self, mode: int, squared: bool = False) -> Operator:
        action = (self.variables[mode] ** 2 + self.variables[self.modes + mode] ** 2) / 2
        return Operator(
            self,
            f"n{mode + 1}" + "^2" * squared,
            action**2 - action if squared else action - 0.5,
            lambda _: np.diag([float(each[mode]) ** (1 + squared) for each in self._occupations()]),
        )

    def draw_packet(self, random, squeezed):
        return ([complex(uniform(random, -1, 1), uniform(random, -1, 1)) for _ in range(self.modes)],)

    def packet(self, size, orbital):
        occupations = np.array(self._occupations())
        return np.prod(np.array(orbital) ** occupations / np.sqrt(factorial(occupations)), axis=1)

    def wigner_points(self, normals, orbital):
        """√(N + 1/2) in the orbital and vacuum noise in the other modes, rescaled to the fixed number."""
        orbital = np.array(orbital)[:, None] / np.linalg.norm(orbital)
        noise = (normals[: self.modes] + 1j * normals[self.modes :]) / 2
        amplitudes = math.sqrt(self.particles + 0.5) * orbital + noise - orbital * (orbital.conj().T @ noise)
        amplitudes *= math.sqrt(2 * self.particles + self.modes) / np.linalg.norm(amplitudes, axis=0)
        return np.concatenate([amplitudes.real, amplitudes.imag])


class Levels(Freedom):
    """The space of a matrix, which has no classical side."""

    stated_as = "MatrixModel"
    is_finite = True

    def __init__(self, size: int) -> None:
        self.size = size

    def __call__(self, matrix: np.ndarray) -> Operator:
        return Operator(self, f"np.array({matrix.tolist()})", sympy.nan, lambda _: matrix)

    def draw_packet(self, random, squeezed):
        return ([complex(uniform(random, -1, 1), uniform(random, -1, 1)) for _ in range(self.size)],)

    def packet(self, size, vector):
        return np.array(vector)
