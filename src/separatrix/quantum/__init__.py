"""Quantum dynamics: bases, propagators, correlators, spectra and phase-space pictures."""
