"""The options that describe one gate: those of `kpo calibrate` and of `kpo export`."""

from dataclasses import dataclass
from typing import Annotated

from kpo_backend.cli.common.options import integer_option, option, switch

Angle = Annotated[str | None, option("ANGLE", "Like pi/2; by default pi for rz, and pi/2 for rx and rzz.")]


@dataclass(frozen=True)
class GateOptions:
    angle: Angle = None
    kt: Annotated[str | None, option("NUMBER", "The duration in 1/K; by default the shortest.")] = None
    duration: Annotated[str | None, option("TIME", "The duration as a time, like 12ns.")] = None
    target_infidelity: Annotated[
        float | None,
        option("NUMBER", "What it must reach; without a duration, 1e-3.", "--target-infidelity", "--target"),
    ] = None
    qubits: Annotated[
        str | None, option("LIST", "A control first; by default 0, or the first coupled pair.")
    ] = None
    max_amplitude: Annotated[
        str | None, option("NUMBER", "The limit on each quadrature, in K or like 50MHz; the device's, or 20.")
    ] = None
    robust: Annotated[
        list[str] | None,
        option(
            "ERRORS",
            "Withstand errors like skew=100ps,phase=3deg,gain=1%,detuning=0.2MHz; also kerr and pump. "
            "By default the file's tolerances; the word device keeps those too, and none drops them.",
        ),
    ] = None
    against_loss: Annotated[
        bool, switch("--against-loss", "For rx and rz: also lower the leakage that lost photons cause.")
    ] = False
    harmonics: Annotated[int | None, integer_option("Of each waveform; 10 by default, or 5 for cx.")] = None
    carrier: Annotated[
        str | None, option("CHANNEL", "Of rzz: squeeze or exchange; of rx: detuning or pump.")
    ] = None
    doubled_counter_term: Annotated[
        bool, switch("--doubled-counter-term", "Twice the paper's counter term for rz.")
    ] = False
    cold_start: Annotated[bool, switch("--cold-start", "Do not start from the shipped pulses.")] = False
    effort: Annotated[float | None, option("NUMBER", "Scales the global search; 1 by default.")] = None
    seed: Annotated[int | None, integer_option("The seed of the search; 0 by default.")] = None


@dataclass(frozen=True)
class SampleOptions:
    gate: Annotated[
        str | None, option("GATE", "rz, rx, rzz or cx: the one gate to export, or what a file is scored as.")
    ] = None
    angle: Angle = None
    qubits: Annotated[str | None, option("LIST", "The oscillators that play that gate, a control first.")] = (
        None
    )
    sample_rate: Annotated[
        str | None, option("RATE", "Like 2.4GS/s, where neither the device nor the file has one.")
    ] = None
    full_scale: Annotated[
        str | None,
        option("FREQUENCY", "What an amplitude of 1 gives in a .qasm, if not each line's max_amplitude."),
    ] = None
    unit: Annotated[str | None, option("UNIT", "Of the values in a file that states none, like MHz.")] = None
    channel: Annotated[str | None, option("NAME", "Of a file's bare or unnamed columns, like drive[0].")] = (
        None
    )
