"""Indicators of chaos along single orbits: Lyapunov exponents and alignment indices."""
