"""Systems whose averages are known without sampling: from quadrature, a closed form, or a hidden product."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from unittest import mock

import numpy as np
from scipy import special

import separatrix as sx
from benchmarks import exact_pendulum, mean_field
from separatrix.classical.estimators import choice

AVERAGES = ("rms", "abs", "signed", "log", "otoc")
_ANGLE = 0.6  # by which two freedoms are rotated into each other
_ROTATION = {"c": math.cos(_ANGLE), "s": math.sin(_ANGLE)}
_FIRST, _SECOND, _FIRST_MOMENTUM = "(c*q1 + s*q2)", "(c*q2 - s*q1)", "c*p1 + s*p2"
# One formula serves a chaotic partner and a linear one. With w = 1 the linear one turns a quarter in each
# period, so at odd times it adds nothing to the trace.
_POTENTIAL = f"K*cos{_FIRST} + G*cos{_SECOND} + w*{_SECOND}^2"
_PARTNER_KICK, _PARTNER_CENTRE = 1.2, (0.4, 0.2)
_PENDULUM, _PACKET = sx.DrivenPendulum(1, 0, 0), exact_pendulum.packet(2**-8)
_exact = cache(exact_pendulum.averages)


@dataclass(frozen=True)
class Case:
    """``truth(average)`` gives the value, its error and, for a signed mean, its sign, at each time."""

    setting: Callable  # of the average: the model, the state and the observable
    times: np.ndarray
    truth: Callable

    def run(self, average, method):
        """The value, its error, whether it has converged, and its sign. A number is a seed of the default."""
        if isinstance(method, int):
            with mock.patch.object(choice, "DEFAULT_SEED", method):
                return self.run(average, None)
        model, state, observable = self.setting(average)
        if average == "otoc":
            result = sx.classical_otoc(model, state, self.times, observable, observable, method=method)
            return result.log_otoc.values, result.log_otoc_error.values, result.converged.values, 1
        result = sx.stability_trace(model, state, self.times, average, method=method)
        sign = result.sign.values if average == "signed" else 1
        return result.log_trace.values, result.log_trace_error.values, result.converged.values, sign


def by_quadrature(model, state, times, budget):
    def truth(average):
        value, error, _, sign = case.run(average, sx.Quadrature(tolerance=2e-4, budget=budget))
        return value, error, sign

    case = Case(lambda _: (model, state, None), np.asarray(times), cache(truth))
    return case


def pendulum(times, points, setting=None, weight=_PACKET):
    """``weight`` is the distribution of the pendulum's own coordinates in this ``setting``."""

    def truth(average):
        return *np.transpose([_exact(weight, time, points)[average] for time in times]), 1

    setting = setting or (_PENDULUM, sx.CoherentState(0, 0, _PACKET.hbar), None)
    return Case(lambda _: setting, np.asarray(times), truth)


def in_equilibrium(times, points):
    """The pendulum alone, and beside an oscillator in sheared coordinates. The times must be odd."""
    pair = sx.Flow(
        "p1^2/2 + cos(q1 + a*q2) + (p2 - a*p1)^2/2 + w*q2^2", {"a": 0.7, "w": math.pi**2 / 8}, angles=["q1"]
    )

    def case(model, state, density, reach):
        weight = exact_pendulum.Weight(lambda q, p, above: density(1 + above), reach)
        return pendulum(times, points, (model, state, None), weight)

    return {
        "shell, integrable pendulum": case(
            _PENDULUM, sx.EnergyShell(0.9, 0.1), lambda H: np.exp(-50 * (H - 0.9) ** 2), 0.9
        ),
        "thermal, two freedoms": case(pair, sx.ThermalState(2), lambda H: np.exp(-2 * H), 10),
        # The oscillator's density of states is constant, and it takes up any positive rest of the energy.
        "shell, two freedoms": case(pair, sx.EnergyShell(1.5, 0.1), lambda H: special.ndtr(15 - 10 * H), 2),
    }


def spins_and_bosons(points):
    """Each from an unstable stationary state. The truth needs heyoka."""

    def case(model, state, step, orbital=None):
        times = tuple(step * np.arange(1, 8))
        truth = lambda average: mean_field.averages(model, orbital, times, points)[average]  # noqa: E731
        return Case(lambda _: (model, state, None), np.array(times), truth)

    south, orbital = sx.SpinCoherentState(z=-1, phi=0), (3.0208, -8.8918, 10.7149)
    return {
        "LMG": case(sx.LMG(200, 1, -2), south, 0.8),
        "Dicke": case(sx.Dicke(30, 1, 1, 1), sx.ProductState(J=south, a=0), 0.4),
        "Bose-Hubbard trimer": case(sx.BoseHubbard(3, 100, 0.04, 1), sx.Condensate(orbital), 0.25, orbital),
    }


def _rotated(first, second, hbar):
    c, s = _ROTATION.values()
    q, p = ([c * a - s * b, s * a + c * b] for a, b in zip(first, second, strict=True))
    return sx.CoherentState(q, p, hbar)


def with_oscillator(single):
    """The pendulum beside an oscillator, in rotated coordinates. The times must be odd."""
    parameters = {**_ROTATION, "K": 1, "G": 0, "w": math.pi**2 / 8}
    model = sx.Flow(f"(p1^2 + p2^2)/2 + {_POTENTIAL}", parameters)
    setting = model, _rotated((0, 0), _PARTNER_CENTRE, 2**-8), _FIRST_MOMENTUM
    return Case(lambda _: setting, single.times, single.truth)


def with_partner(single, budget):
    """A rotor beside a second one, or beside a linear map for the averages that do not factorise."""
    rotor, state, _ = single.setting(None)
    partner = sx.KickedRotor(_PARTNER_KICK), sx.CoherentState(*_PARTNER_CENTRE, state.hbar)
    other = by_quadrature(*partner, single.times, budget)

    def setting(average):
        kick = {"G": 0, "w": 1} if average in ("abs", "log") else {"G": _PARTNER_KICK, "w": 0}
        model = sx.KickedMap("(p1^2 + p2^2)/2", _POTENTIAL, {**_ROTATION, "K": rotor.K, **kick})
        return model, _rotated(state.centre, _PARTNER_CENTRE, state.hbar), _FIRST_MOMENTUM

    def moment(case, average, power):
        value, error, sign = case.truth(average)
        return sign * np.exp(power * value), power * error * np.exp(power * value)

    def truth(average):
        if average not in ("rms", "signed"):
            return single.truth(average)
        (a, a_error), (b, b_error) = moment(single, "signed", 1), moment(other, "signed", 1)
        if average == "signed":
            return np.log(abs(a + b)), (a_error + b_error) / abs(a + b), np.sign(a + b)
        (aa, aa_error), (bb, bb_error) = moment(single, "rms", 2), moment(other, "rms", 2)
        total = aa + 2 * a * b + bb
        error = aa_error + bb_error + 2 * (abs(a) * b_error + abs(b) * a_error)
        return np.log(total) / 2, error / total / 2, 1

    return Case(setting, single.times, truth)


def cases(budget=1e9, points=2**15):
    """By name. ``budget`` is that of each quadrature, and ``points`` sample the closed form."""

    def rotor(K, q, p, hbar, times):
        return by_quadrature(sx.KickedRotor(K), sx.CoherentState(q, p, hbar), times, budget)

    integrable = pendulum([3, 7, 11, 15, 21, 31, 41, 51], points)
    rotors = {
        "thin layer": rotor(0.3, 0, 0, 2**-8, range(3, 48, 6)),
        "mixed": rotor(2, 1.6, 0, 2**-5, range(1, 16, 2)),
        "chaotic": rotor(8, 1, 1, 2**-10, range(1, 10, 2)),
    }
    driven = sx.DrivenPendulum(math.sqrt(6), 0.245, 10, 0.4), sx.CoherentState(0, 0, 2**-8)
    dimer = sx.KickedDimer(N=3000, U=0.025, J=1, tau=0.05), sx.SpinCoherentState(z=0, phi=math.pi)
    return {
        "integrable pendulum": integrable,
        "thin layer, driven pendulum": by_quadrature(*driven, np.arange(1.0, 8), budget),
        "thin layer, dimer": by_quadrature(*dimer, 0.05 * np.arange(5, 45, 5), budget),
        **{f"{kind} rotor": case for kind, case in rotors.items()},
        "integrable, two freedoms": with_oscillator(pendulum([3, 7, 11, 15, 21], points)),
        **{f"{kind}, two freedoms": with_partner(case, budget) for kind, case in rotors.items()},
        **in_equilibrium([1, 3, 7, 11, 15], points),
        **spins_and_bosons(points // 2),
    }
