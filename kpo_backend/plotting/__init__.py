"""Figures and pages. It computes no physics."""
