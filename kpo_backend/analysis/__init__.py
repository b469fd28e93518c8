"""Sweeps, robustness maps, error budgets, and the results of Kanao and Goto's paper."""
