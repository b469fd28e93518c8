"""Moved."""

from kpo_backend.qec.noisy_circuit import ANNOTATIONS as ANNOTATIONS
from kpo_backend.qec.noisy_circuit import BASES as BASES
from kpo_backend.qec.noisy_circuit import _operations as _operations
from kpo_backend.qec.noisy_circuit import _require_playable as _require_playable
from kpo_backend.qec.noisy_circuit import played_qubits as played_qubits
from kpo_backend.qec.noisy_circuit import qubits_of as qubits_of
