"""What the generalised exponents imply: the rate of a finite ensemble, and how rare each stretching is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up
import xarray

from separatrix.analysis.curve import derived_result
from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.arguments import Times
from separatrix.models.base import positive_number, whole_number
from separatrix.models.checks import read_times
from separatrix.numerics.arrays import Array

_FEWEST_ORDERS = 3  # with fewer, the interpolated L(k)/k could not bend
_FINE_ORDERS = 400  # on which the minimum is sought


class _Spectrum(NamedTuple):
    """The generalised Lyapunov exponents L(k) at increasing orders k."""

    orders: Array
    exponents: Array
    errors: Array
    converged: Array

    def ratio(self, exponents: Array) -> "scipy.interpolate.PchipInterpolator":
        """Interpolate L(k)/k. It never falls, so a monotone cubic suits it."""
        return scipy.interpolate.PchipInterpolator(self.orders, exponents / self.orders)

    def with_error(self, derive: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Apply ``derive`` to the exponents, and propagate their errors by central differences.

        Orders from one run err together and orders from several do not, so the larger of both is taken.
        """

        def change(shift: Array) -> Array:
            return (derive(self.exponents + shift) - derive(self.exponents - shift)) / 2

        apart = np.linalg.norm([change(shift) for shift in np.diag(self.errors)], axis=0)
        return derive(self.exponents), np.maximum(apart, abs(change(self.errors)))


def _spectrum(exponents: object, positive: bool) -> _Spectrum:
    """Read the finite values of a ``generalised_lyapunov`` result, at nonzero or only ``positive`` orders."""
    names = ("exponent", "error", "converged")
    if not isinstance(exponents, xarray.Dataset) or any(
        name not in exponents or exponents[name].dims != ("k",) for name in names
    ):
        raise InputError(f"exponents must be one result of generalised_lyapunov, not {brief(exponents)}.")
    orders = exponents["k"].values
    usable = (orders > 0 if positive else orders != 0) & np.isfinite(exponents["error"].values)
    orders, first = np.unique(orders[usable], return_index=True)
    if len(orders) < _FEWEST_ORDERS:
        raise InputError(
            f"exponents must hold at least {_FEWEST_ORDERS} {'positive' if positive else 'nonzero'} orders "
            f"with finite values, and has {len(orders)}. Use k=[0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.4, 2]."
        )
    return _Spectrum(orders, *(exponents[name].values[usable][first].astype(float) for name in names))


def typical_rate(exponents: xarray.Dataset, samples: int, times: Times, power: float = 2) -> xarray.Dataset:
    """The growth rate that an ensemble of ``samples`` orbits typically shows, predicted from L(k).

    Once an ensemble has run out of rare orbits its largest member carries the average, as in the random
    energy model. The order k* minimises (t·L(k) + ln samples)/k over 0 < k ≤ ``power``, and the logarithm of
    the mean of ‖M‖^power grows at power·L(k*)/k*. That is L(power) at first, and slides toward power·λL. The
    formula leaves out prefactors and the first regime, so it holds only well after the crossover.

    Args:
        exponents: A result of ``generalised_lyapunov``, with orders from near zero to ``power``.
        samples: The number of orbits in the ensemble.
        times: The times at which to predict the rate.
        power: 2 for the OTOC and 1 for ⟨|Tr M|⟩. The rms trace has half the OTOC's rate.

    Returns:
        ``rate``, ``rate_error`` (from that of L(k)), ``order`` (k*) and ``converged``, along ``time``.

    Example:
        >>> import numpy as np
        >>> import xarray
        >>> import separatrix as sx
        >>> k = np.linspace(0.1, 2, 20)  # L = k/2 + k²/2 has k* = √(2 ln n/t)
        >>> values = {"exponent": (k + k**2) / 2, "error": 0 * k, "converged": k > 0}
        >>> made_up = xarray.Dataset({name: ("k", value) for name, value in values.items()}, {"k": k})
        >>> sx.typical_rate(made_up, 1000, [2 * np.log(1000)]).rate.values.round(3)
        array([2.])
    """
    spectrum, power = _spectrum(exponents, positive=True), positive_number(power, "power")
    samples, instants = whole_number(samples, "samples"), read_times(times)
    if power <= spectrum.orders[0]:
        raise InputError(f"power must exceed the lowest order, {spectrum.orders[0]:g}, but is {power:g}.")
    orders = np.geomspace(spectrum.orders[0], min(power, spectrum.orders[-1]), _FINE_ORDERS)
    reach = np.divide(np.log(samples), instants, out=np.full(len(instants), np.inf), where=instants > 0)

    def best_orders(values: Array) -> Array:
        """Where k²·d(L/k)/dk, which is the large-deviation function and so rises with k, is ln(n)/t."""
        gaps = -np.diff(1 / orders)
        slopes = np.diff(spectrum.ratio(values)(orders)) / gaps
        rarity = scipy.optimize.isotonic_regression(slopes, weights=gaps).x  # noise must not make it fall
        return np.interp(reach, rarity, np.sqrt(orders[1:] * orders[:-1]), orders[0], orders[-1])

    rate, error = spectrum.with_error(lambda values: power * spectrum.ratio(values)(best_orders(values)))
    order = best_orders(spectrum.exponents)
    beyond = (order <= orders[0]) | ((order >= orders[-1]) & (orders[-1] < power))
    # L(k) must have converged on both sides of the order.
    converged = (np.interp(order, spectrum.orders, spectrum.converged) == 1) & ~beyond
    if not converged.all():
        first = converged.argmin()
        outside, unconverged = "outside the orders given. Add more", "where L(k) has not converged"
        reason = f"lies {outside if beyond[first] else unconverged}"
        warn_unconverged(
            f"typical_rate has not converged at t = {instants[first]:g} ({np.count_nonzero(~converged)} of "
            f"{len(instants)} times): the order that matters, about {order[first]:.2g}, {reason}."
        )
    variables = {"rate": rate, "rate_error": error, "order": order, "converged": converged}
    return derived_result(
        "typical_rate", exponents, "time", instants, variables, samples=samples, power=power
    )


def large_deviations(exponents: xarray.Dataset) -> xarray.Dataset:
    """The large-deviation function I(λ) of the finite-time exponent: its probability falls as exp(−t·I(λ)).

    I is the Legendre transform of L(k): at each order, λ = L′(k) and I = kλ − L(k). An ensemble of n orbits
    holds the exponents with I(λ) < ln(n)/t. Where the true I is not convex, this is its convex hull.

    Args:
        exponents: A result of ``generalised_lyapunov``. The slope comes from neighbouring orders, so they
            should lie close where L(k) bends.

    Returns:
        ``exponent`` (λ), ``rarity`` (I), ``exponent_error``, ``rarity_error`` and ``converged``, along ``k``.

    Example:
        >>> import numpy as np
        >>> import xarray
        >>> import separatrix as sx
        >>> k = np.linspace(0.5, 2, 4)  # L = k/2 + k²/2 has I = (λ − 1/2)²/2
        >>> values = {"exponent": (k + k**2) / 2, "error": 0 * k, "converged": k > 0}
        >>> made_up = xarray.Dataset({name: ("k", value) for name, value in values.items()}, {"k": k})
        >>> sx.large_deviations(made_up).rarity.values.round(3)
        array([0.125, 0.5  , 1.125, 2.   ])
    """
    spectrum = _spectrum(exponents, positive=False)
    orders = spectrum.orders

    def transform(values: Array) -> Array:
        slope = orders * spectrum.ratio(values)(orders, 1)
        return np.array([values / orders + slope, orders * slope])

    (exponent, rarity), (exponent_error, rarity_error) = spectrum.with_error(transform)
    flags = np.pad(spectrum.converged > 0, 1, mode="edge")
    converged = flags[:-2] & flags[1:-1] & flags[2:]
    if not converged.all():
        missed = ", ".join(f"{order:g}" for order in orders[~converged])
        warn_unconverged(
            f"large_deviations has not converged for k = {missed}, since L(k) has not near there."
        )
    variables = {
        "exponent": exponent,
        "exponent_error": exponent_error,
        "rarity": rarity,
        "rarity_error": rarity_error,
        "converged": converged,
    }
    return derived_result("large_deviations", exponents, "k", orders, variables)
