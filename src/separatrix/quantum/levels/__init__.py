"""The levels of a static Hamiltonian: as states, and as a basis in which any time costs the same."""
