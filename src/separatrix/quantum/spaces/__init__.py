"""Hilbert spaces: their bases, operators, symmetries, coherent states and densities."""
