"""Moved."""

from kpo_backend.plotting.evolution import add_wigner_bar as add_wigner_bar
from kpo_backend.plotting.evolution import draw_wigner as draw_wigner
from kpo_backend.plotting.evolution import save_wigner_animation as save_wigner_animation
from kpo_backend.plotting.evolution import show_wigner as show_wigner
