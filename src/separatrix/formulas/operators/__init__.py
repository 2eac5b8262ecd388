"""Polynomials in spin and boson operators: how they are read, multiplied and given a classical meaning."""
