"""Moved."""

from kpo_backend.model.hamiltonian import channel_operator as channel_operator
from kpo_backend.model.hamiltonian import kpo_hamiltonian as kpo_hamiltonian
from kpo_backend.model.hamiltonian import lowering_operator as lowering_operator
