"""What the references need to know of one degree of freedom."""

import numpy as np
import sympy


class Freedom:
    """The defaults are those of one canonical pair. Classical points are arrays ``[variable, orbit]``."""

    #: The class that states such a model: "Flow" (or its kicked form), "OperatorModel" or "MatrixModel".
    stated_as: str
    is_finite = False
    #: The number of basis states: all of them if ``is_finite``, and otherwise the first to try.
    size: int
    variables: tuple[sympy.Symbol, ...]
    #: The half-widths, in each coordinate, of a region that holds every thermal state that is drawn.
    reach: tuple[float, ...]
    #: Whether ``trajectory`` reports the position modulo 2π.
    wraps = False
    #: The number of coordinates, which for a spin is less than that of the variables.
    dimension = 2

    def draw_packet(self, random: np.random.Generator, squeezed: bool) -> tuple:
        """The numbers that fix a coherent state."""
        raise NotImplementedError

    def packet(self, size: int, *numbers) -> np.ndarray:
        """That state as a vector, which need not be normalised."""
        raise NotImplementedError

    def wigner_points(self, normals: np.ndarray, *numbers) -> np.ndarray:
        """Points of its Wigner function, from standard normal numbers."""
        raise NotImplementedError

    def outskirts(self, size: int) -> np.ndarray:
        """A positive operator that finds the weight near or beyond the cut that a spectrum is given."""
        return np.zeros((size, size))

    def velocity(self, function: sympy.Expr) -> list[sympy.Expr]:
        """The Poisson bracket of each variable with ``function``."""
        half = len(self.variables) // 2
        positions, momenta = self.variables[:half], self.variables[half:]
        return [function.diff(p) for p in momenta] + [-function.diff(q) for q in positions]

    def from_coordinates(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates

    def to_coordinates(self, points: np.ndarray) -> np.ndarray:
        return points

    def lengths(self, coordinates: np.ndarray) -> np.ndarray:
        """The length of a unit step in each coordinate, as ``stability_trace`` measures it."""
        return np.ones_like(coordinates)


def lowering(size: int) -> np.ndarray:
    """The annihilation operator among the lowest number states."""
    return np.diag(np.sqrt(np.arange(1.0, size)), 1)


def function_of(matrix: np.ndarray, function) -> np.ndarray:
    """A function of a Hermitian matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(values)) @ vectors.conj().T


def near_cut(values: np.ndarray, cut: float) -> np.ndarray:
    """1 beyond three quarters of the cut, and 0 within. If the basis ends sooner, its edge stands in."""
    return 1.0 * (abs(values) > min(0.75 * cut, 0.85 * abs(values).max()))


def uniform(random: np.random.Generator, low: float, high: float) -> float:
    """Rounded, so that the printed call is short."""
    return float(f"{random.uniform(low, high):.3g}")


def pick(random: np.random.Generator, options):
    options = list(options)
    return options[random.integers(len(options))]
