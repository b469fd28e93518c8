"""The `channel` method, which reduces every pulse and wait to a channel on the qubits."""
