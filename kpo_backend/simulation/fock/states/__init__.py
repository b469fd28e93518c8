"""What the interpreter asks of a state, and the representations that hold every amplitude."""
