"""The skeleton of phase space: sections, periodic orbits and their manifolds."""
