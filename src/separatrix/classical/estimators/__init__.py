"""Ways to compute an average over a Wigner function, each with its error and its own test of convergence."""
