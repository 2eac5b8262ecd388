"""Spins and bosonic modes, in the basis of their numbers of excitations."""
