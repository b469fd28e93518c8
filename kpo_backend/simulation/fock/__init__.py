"""The `fock` method, which follows each oscillator's kept levels and so keeps leakage in the state."""
