"""The transform on several axes, and its watch, against SciPy."""

import math

import numpy as np
import pytest
from scipy import fft

from separatrix.quantum.fft.fourier import Fourier, PlainFourier, edge_points, fast_axis, fourier_for

SHAPES = [(64,), (2880,), (32, 32), (60, 48), (36, 1280), (45, 32), (40, 36, 48), (1, 32), (34, 48), (32, 50)]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_kick_and_the_weights_at_the_edges(shape, sign):
    generator, size, watched = np.random.default_rng(1), math.prod(shape), [n > 1 for n in shape]
    wave, kick = (generator.standard_normal((*shape, 2)).view(complex)[..., 0] for _ in range(2))
    kick /= abs(kick)
    fourier = fourier_for(shape, watched, watched)
    assert type(fourier) is (PlainFourier if {34, 50} & set(shape) else Fourier)
    order = np.ix_(*(fourier.positions(axis, 0, n) for axis, n in enumerate(shape)))
    packed, table = fourier.pack(wave), fourier.pack(kick[order] / size)
    seen = fourier.run(packed, table, table, np.zeros(1, dtype=np.int64), float(sign))

    in_position = fft.ifftn(wave, norm="ortho")
    expected = fft.fftn(in_position * kick**sign, norm="ortho")
    assert abs(fourier.unpack(packed).reshape(shape) - expected).max() < 1e-13
    for axis in np.flatnonzero(watched):
        low, high = np.arange(edge_points(shape[axis])), -1 - np.arange(edge_points(shape[axis]))
        weights = [
            (abs(each.take(end, axis)) ** 2).sum() for each in (expected, in_position) for end in (low, high)
        ]
        assert seen[axis, :2] == pytest.approx(weights[:2])
        assert seen[axis, 2] in (pytest.approx(max(weights[2:])), pytest.approx(sum(weights[2:])))


@pytest.mark.parametrize("last", [False, True])
def test_an_axis_wastes_little_and_stays_fast(last):
    for points in np.geomspace(32, 1e6, 60):
        size = fast_axis(points, last)
        assert points <= size <= (1.5 if last else 1.2) * points
        assert fast_axis(size, last) == size
