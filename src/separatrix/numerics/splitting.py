"""Coefficients of symmetric splitting methods, for H = T(p) + V(q, t) and for sums of other parts.

Orders 4 and 6: Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002). Order 8: Blanes, Casas and
Escorihuela-Tomàs, Appl. Numer. Math. 182, 14 (2022). The tests fit each method's order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import sympy

from separatrix.numerics.calculus import derivative, symbols_in


@dataclass(frozen=True)
class Splitting:
    """One step is kick, drift, kick, drift, …, with these fractions of the step. Time moves with the drifts.

    A zero weight stands for a stage that is left out.
    """

    name: str
    order: int
    kicks: tuple[float, ...]
    drifts: tuple[float, ...]

    @property
    def kick_times(self) -> tuple[float, ...]:
        """When each kick acts, as a fraction of the step."""
        return tuple(accumulate(self.drifts[:-1], initial=0.0))

    @property
    def force_evaluations(self) -> int:
        return sum(weight != 0 for weight in self.kicks)


@dataclass(frozen=True)
class Composition:
    """A method for a sum of any number of parts. ``interleaved`` spreads the ``weights`` over them."""

    name: str
    order: int
    force_evaluations: int
    weights: Splitting
    #: Whether its step is the period of a kicked model, within which it takes steps of its own.
    subdivided: bool = False


def interleaved(method: Splitting, parts: int) -> list[tuple[int, float, float]]:
    """Which part acts, for what fraction of the step, and when. For two parts this is ``method`` itself.

    The parts are swept forwards and backwards in turn, which keeps the order of a method that assumes nothing
    about them (McLachlan, SIAM J. Sci. Comput. 16, 151 (1995)). Time moves between the first and the second.
    """
    weights = [weight for pair in zip(method.kicks, method.drifts, strict=True) for weight in pair if weight]
    stages, time = [(0, 0.0, 0.0)], 0.0
    for sweep, share in enumerate(accumulate(weights[:-1], lambda last, weight: weight - last)):
        backwards = sweep % 2 == 1
        for part in reversed(range(parts)) if backwards else range(parts):
            # Part 0 begins a forward sweep, before the time moves, and ends a backward one, after it.
            when = time + share if (part == 0) == backwards else time
            # A stage that follows one of the same part at the same time is merged with it.
            earlier = stages.pop()[1] if stages[-1][::2] == (part, when) else 0.0
            stages.append((part, earlier + share, when))
        time += share
    return stages


def _mirror(half: Sequence[float], count: int) -> tuple[float, ...]:
    """The palindrome of ``count`` weights that starts with ``half`` and sums to one."""
    middle = [1 - 2 * sum(half)] if count % 2 else [0.5 - sum(half)] * 2
    return (*half, *middle, *reversed(half))


def _drift_first(
    name: str, order: int, stages: int, drifts: Sequence[float], kicks: Sequence[float]
) -> Splitting:
    """A symmetric method of ``stages`` kicks between drifts, from the first halves of its weights."""
    return Splitting(name, order, (0.0, *_mirror(kicks, stages)), _mirror(drifts, stages + 1))


# fmt: off
S6 = _drift_first(
    "S6", 4, 6,
    (0.0792036964311957, 0.353172906049774, -0.0420650803577195),
    (0.209515106613362, -0.143851773179818),
)
S10 = _drift_first(
    "S10", 6, 10,
    (0.0502627644003922, 0.413514300428344, 0.0450798897943977, -0.188054853819569, 0.541960678450780),
    (0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175),
)
RKN6 = Splitting(
    "RKN6", 4,
    _mirror((0.0829844064174052, 0.396309801498368, -0.0390563049223486), 7),
    (*_mirror((0.245298957184271, 0.604872665711080), 6), 0.0),
)
RKN11 = Splitting(
    "RKN11", 6,
    _mirror((0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807,
             -0.0115113874206879), 12),
    (*_mirror((0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075,
               0.357208872795928), 11), 0.0),
)
RKN17 = _drift_first(
    "RKN17", 8, 17,
    (0.05209243438403390064, 0.22528749326770216581, 0.41627618961225711780, -0.38456727021395039965,
     0.09972717834705148167, -0.10883383439910021876, 0.22201073664899168085, 0.52387952203673429600),
    (0.14585030481264473161, 0.25515654413929394416, 0.01813346882083172514, -0.17904011029926455459,
     -0.11847080143330224505, 0.18646168927382108334, 0.45904158176713684022, -0.00366083627031835898),
)
#: Steps of a symmetric method of order 2 that make one of order 8: Kahan and Li, Math. Comp. 66, 1089 (1997).
EIGHTH_ORDER = _mirror(
    (0.13020248308889008088, 0.56116298177510838456, -0.38947496264484728641, 0.15884190655515560090,
     -0.39590389413323757734, 0.18453964097831570709, 0.25837438768632204729, 0.29501172360931029887), 17,
)
# fmt: on


def exact_map(period: float) -> Splitting:
    """A kicked map is its own one-stage method, with the period as its step."""
    return Splitting("exact map", 1, (1 / period,), (1.0,))


def inverse_map(period: float) -> Splitting:
    """One period of a kicked map backwards: the drift is undone, and then the kick."""
    return Splitting("inverse map", 1, (0.0, -1 / period), (-1.0, 0.0))


@cache
def is_quadratic(kinetic: sympy.Expr, momenta: tuple[sympy.Symbol, ...]) -> bool:
    """Whether T is at most quadratic in the momenta, as the Runge–Kutta–Nyström (RKN) methods need."""
    speeds = [derivative(kinetic, momentum) for momentum in momenta]
    masses = (derivative(speed, momentum) for speed in speeds for momentum in symbols_in(speed) & {*momenta})
    return all(symbols_in(mass).isdisjoint(momenta) for mass in masses)
