"""Numerical building blocks that the classical and quantum engines share."""
