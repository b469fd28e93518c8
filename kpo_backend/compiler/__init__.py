"""From a circuit to a schedule, and the transpiler plugins."""
