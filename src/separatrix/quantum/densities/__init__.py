"""Husimi and Wigner functions."""
