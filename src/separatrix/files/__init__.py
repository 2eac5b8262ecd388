"""Curves and matrices, read from the files that users have."""
