"""From Qiskit's circuits to the compiler's own list of native operations."""
