"""A user's own curves, from the tables that hold them."""
