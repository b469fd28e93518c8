"""Pulses as a waveform generator's samples: written for a lab, and read back from one."""
