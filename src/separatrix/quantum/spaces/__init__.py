"""Hilbert spaces: their bases, operators, symmetries and coherent states."""
