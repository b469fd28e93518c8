"""The machinery that computes the paper's results and judges its claims."""
