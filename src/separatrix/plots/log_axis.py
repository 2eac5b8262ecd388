"""A logarithmic axis for data that are natural logarithms already.

Matplotlib's own log scale needs the values themselves, which overflow past ln C = 709.
"""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

_DECADE = math.log(10)


class _DecadeLocator(Locator):
    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin / _DECADE, vmax / _DECADE))
        if high - low >= 3:
            decades = MaxNLocator(7, integer=True, steps=[1, 2, 3, 4, 5, 10]).tick_values(low, high)
            return [float(decade) * _DECADE for decade in decades]
        # Under three decades there are too few powers of ten, so round values stand in.
        base = math.floor(low)
        if high - low >= 0.7:
            values = [digit * 10.0**power for power in range(5) for digit in (1, 2, 5)]
        else:
            values = list(MaxNLocator(5).tick_values(10 ** (low - base), 10 ** (high - base)))
        return [math.log(value) + base * _DECADE for value in values if value > 0]


def _power_of_ten(logarithm: float, _position: int | None = None) -> str:
    power = math.floor(logarithm / _DECADE + 1e-9)
    mantissa = f"{math.exp(logarithm - power * _DECADE):.7g}"
    return f"$10^{{{power}}}$" if mantissa == "1" else rf"${mantissa}{{\times}}10^{{{power}}}$"


def label_as_powers_of_ten(ax: Axes) -> None:
    """Mark the vertical axis, whose data are ln y, with values of y."""
    ax.yaxis.set_major_locator(_DecadeLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
