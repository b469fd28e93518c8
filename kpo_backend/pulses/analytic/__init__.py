"""The pulses that a formula gives, from which searches start."""
