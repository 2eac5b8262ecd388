import time

import numpy as np
import scipy.fft as sf

from separatrix.quantum.fourier import *

rng = np.random.default_rng(0)
for n in [64, 192, 320, 1024, 2880, 9216, 2**14, 49152, 51200, 55296, 61440, 65536, 2**20, 2**23]:
    t = time.process_time()
    F = Fourier(n, watch_positions=n < 2000)
    x = rng.normal(size=(1, n)) + 1j * rng.normal(size=(1, n))
    v = rng.normal(size=n)
    T = rng.normal(size=n)
    k = aligned(1, 2 * n)
    d = aligned(1, 2 * n)
    F.phases(v[F.positions(0, n)], 1 / n, k)
    F.phases(T, 1.0, d)
    w = F.pack(x)
    s = F.run(w[0], k, d, np.array([0, -1]), 1.0)
    y = F.unpack(w)[0].copy()
    ref = np.exp(1j * T) * sf.fft(np.exp(1j * v) * sf.ifft(x[0]))
    t0 = time.process_time() - t
    r = max(1, 2**21 // n)
    prog = np.tile([0, -1], r)
    b = 9
    for i in range(7):
        t = time.process_time()
        F.run(w[0], k, d, prog, 1.0)
        b = min(b, (time.process_time() - t) / r)
    print(
        n,
        f"{abs(y - ref).max():.1e} {t0:.2f}s {b * 1e3:.3f}ms {b / n * 1e9:.2f}ns",
        s[2],
        (abs(sf.ifft(x[0], norm="ortho")[: edge_points(n)]) ** 2).sum(),
    )
ev, eT = np.exp(1j * v[:65536]), np.exp(1j * T[:65536])
x = x[0, :65536].copy()
t = time.process_time()
for i in range(100):
    x = sf.ifft(x, overwrite_x=True)
    x *= ev
    x = sf.fft(x, overwrite_x=True)
    x *= eT
print((time.process_time() - t) * 10)
