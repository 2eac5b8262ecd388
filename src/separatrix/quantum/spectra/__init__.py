"""Eigenstates, their symmetry sectors and their scars."""
