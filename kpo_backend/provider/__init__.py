"""The Qiskit backend: its jobs, results and primitives."""
