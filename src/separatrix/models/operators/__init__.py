"""Models of spins and bosons, stated as a polynomial in their operators, and their states."""
