"""A driver in a package of its own, and its simulator."""
