"""The quantum engine.

Each part imports only those before it: ``vectors``; ``chebyshev``, ``sparse`` and ``fft``; ``spaces``;
``system``; ``propagators``; ``levels``; ``kinds`` and ``states``; ``resolution``; ``correlators``;
``spectra`` and ``densities``.
"""
