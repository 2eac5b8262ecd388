"""Hamiltonians, states, observables and the expression reader."""
