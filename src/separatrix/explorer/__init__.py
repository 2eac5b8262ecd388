"""A phase space to click in. It computes through the public functions alone."""
