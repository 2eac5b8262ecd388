"""Phase spaces with their motion: all that the engine knows of a model, and of a state in it."""
