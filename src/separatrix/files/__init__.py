"""Results, curves and matrices, read and written."""
