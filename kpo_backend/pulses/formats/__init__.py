"""How pulses are stored as JSON documents."""
