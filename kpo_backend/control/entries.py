"""Pulses and families as stored data: the pulse library's file format, and the shipped files."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from kpo_backend.control.problem import METHODS
from kpo_backend.errors import require_choice
from kpo_backend.model.device import Device
from kpo_backend.pulses.documents import decode, encode, open_document, write_document
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.pulse import Origin, Pulse
from kpo_backend.support.files import PathLike

FORMAT_VERSION = 3
SHIPPED_FOLDER = Path(__file__).with_name("data")
STARTS, CAT_SIZES = "starts", "cat_sizes"

Entry = Pulse | PulseFamily
Places = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class LibraryFile:
    """The content of a saved pulse library.

    `added` are the user's own entries, which are looked at before those of the method's set, and
    `placed` are those of them that only some oscillators play, each with its places.
    A best library has a `device`, and in `best` each entry with the oscillators that it is for.
    """

    method: str
    entries: tuple[Entry, ...]
    added: tuple[Entry, ...] = ()
    durations: Mapping[str, float] = field(default_factory=dict)
    device: Device | None = None
    native_cx: bool = False
    best: tuple[tuple[tuple[int, ...], Entry], ...] = ()
    placed: tuple[tuple[Places, Entry], ...] = ()

    def write(self, path: PathLike) -> None:
        content = {
            "method": self.method,
            "durations": dict(self.durations),
            "added": [encode_entry(entry) for entry in self.added],
            "entries": [encode_entry(entry) for entry in self.entries],
        }
        if self.placed:
            content["placed"] = [{"qubits": places, **encode_entry(entry)} for places, entry in self.placed]
        if self.device:
            best = [{"qubits": qubits, **encode_entry(entry)} for qubits, entry in self.best]
            content["best"] = {"device": self.device.to_dict(), "native_cx": self.native_cx, "entries": best}
        write_document(path, "pulse_library", FORMAT_VERSION, content)

    @classmethod
    def read(cls, path: PathLike) -> "LibraryFile":
        with open_document(path, "pulse_library", FORMAT_VERSION) as content:
            require_choice("method", content["method"], METHODS)
            entries, added = (tuple(map(decode_entry, content[part])) for part in ("entries", "added"))
            file = cls(content["method"], entries, added, decode(dict[str, float], content["durations"]))
            own = [(decode(Places, each["qubits"]), decode_entry(each)) for each in content.get("placed", ())]  # type: ignore[arg-type]
            file = replace(file, placed=tuple(own))
            if "best" not in content:
                return file
            best = content["best"]
            device = Device.from_dict(best["device"])
            placed = tuple((tuple(each["qubits"]), decode_entry(each)) for each in best["entries"])
            for qubits, entry in placed:
                reference_of(entry).require_playable(device.system(qubits))
            return replace(file, device=device, native_cx=decode(bool, best["native_cx"]), best=placed)


def encode_entry(entry: Entry) -> dict[str, Any]:
    return {"family" if isinstance(entry, PulseFamily) else "pulse": encode(entry)}


def decode_entry(data: Mapping[str, Any]) -> Entry:
    entry = decode(PulseFamily, data["family"]) if "family" in data else decode(Pulse, data["pulse"])
    if reference_of(entry).gate is None or reference_of(entry).infidelity is None:
        raise ValueError("a pulse has no gate or no infidelity")
    return entry


def reference_of(entry: Entry) -> Pulse:
    return entry.reference if isinstance(entry, PulseFamily) else entry


def with_origin(entry: Entry, origin: Origin) -> Entry:
    reference = replace(reference_of(entry), origin=origin)
    return replace(entry, reference=reference) if isinstance(entry, PulseFamily) else reference


@cache
def shipped_entries(name: str) -> tuple[Entry, ...]:
    """A method's shipped set, or under `STARTS` the further pulses that only serve as starting points."""
    path = SHIPPED_FOLDER / f"{name}.json"
    return LibraryFile.read(path).entries if path.exists() else ()


def stored_entries() -> Iterable[Entry]:
    """Every shipped entry that the optimizer made."""
    for name in (*(name for name, method in METHODS.items() if method.optimized), STARTS):
        yield from shipped_entries(name)
