"""What moves a vector in time, and the choice of its step."""
