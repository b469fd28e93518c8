"""The matrix product state: one tensor for each oscillator, which keeps leakage and reaches wide circuits."""
