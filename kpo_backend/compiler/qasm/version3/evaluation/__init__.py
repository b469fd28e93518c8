"""The types, operators and expressions of OpenQASM 3."""
