"""Which oscillators play a file's samples, and in which order."""

import re
from collections.abc import Sequence

from kpo_backend.errors import KPOError
from kpo_backend.model.channels import Channel
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.readback.columns import Sheet
from kpo_backend.pulses.readback.envelopes import Envelopes, is_ours


def oscillators_of(
    sheet: Sheet, envelopes: Envelopes, qubits: Sequence[int] | None
) -> tuple[list[int], list[int]]:
    """The pulse's oscillators as the file numbers them, and as the device does. A control is first."""
    recorded = re.findall(r"\d{1,6}", sheet.notes.get("qubits", "")) if is_ours(sheet) else []
    in_file = sorted({*map(int, recorded), *(index for each in envelopes for index in each.oscillators)})
    if qubits is None and len(in_file) > 2:
        raise KPOError(
            f"it drives oscillators {in_file}, and a pulse has one or two; choose them with qubits"
        )
    chosen = in_file if qubits is None else sorted(qubits)
    if len(chosen) == len(in_file):
        directed = _direction(sheet, envelopes, in_file, list(map(int, recorded)))
        return (directed, directed if qubits is None else list(qubits)) if directed else (in_file, chosen)
    if not (set(chosen) < set(in_file) or set(in_file) < set(chosen)):
        raise KPOError(f"it drives oscillators {in_file}, which do not fit qubits {chosen}")
    ordered = _direction(sheet, envelopes, chosen, []) or chosen
    return ordered, ordered


def _direction(sheet: Sheet, envelopes: Envelopes, pair: list[int], recorded: list[int]) -> list[int] | None:
    """The pair with its control first, or None if neither the gate nor a channel has a direction."""
    gate = GATES.get(sheet.notes.get("gate", ""))
    if gate is not None and not gate.is_directed:
        return None
    if gate is not None and sorted(recorded) == pair:
        return recorded
    orders = {
        channel.oscillators
        for channel, values in envelopes.items()
        if channel.is_directed and sorted(channel.oscillators) == pair and values.any()
    }
    return list(min(orders)) if orders else None


def on_own_oscillators(envelopes: Envelopes, oscillators: list[int]) -> Envelopes:
    local = {}
    for channel, values in envelopes.items():
        inside = [index in oscillators for index in channel.oscillators]
        if all(inside):
            # Under a control that comes second, a pair's channels without a direction ascend again.
            own = Channel(channel.kind, tuple(range(len(inside))))
            pair = tuple(map(oscillators.index, channel.oscillators))
            local[own.on(pair)] = values.conj() if own.is_conjugated_on(pair) else values
        elif any(inside) and values.any():
            raise KPOError(f"{channel} couples qubits {oscillators} to another, so they play no pulse alone")
    if not local:
        raise KPOError(f"it has no channel on qubits {oscillators}")
    return local
