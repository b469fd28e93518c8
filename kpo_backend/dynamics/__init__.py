"""A pulse's propagator, with or without noise."""
