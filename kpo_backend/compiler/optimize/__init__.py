"""Placing a program on a device's couplings, and rewriting it so that its schedule is short."""
