"""The gate table; waveforms, pulses and schedules as immutable data; their file formats."""
