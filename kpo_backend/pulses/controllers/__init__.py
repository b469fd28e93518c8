"""Programs that a pulse controller plays: OpenQASM 3 with OpenPulse, and LabOne Q experiments."""
