"""How pulses and their samples are stored: JSON documents, CSV and NPZ."""
