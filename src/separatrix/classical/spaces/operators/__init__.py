"""The classical side of spins and bosons: products of spheres and planes, and the motion on them."""
