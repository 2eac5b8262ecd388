"""Classical dynamics: generated kernels, orbits, ensembles and phase-space structures."""
