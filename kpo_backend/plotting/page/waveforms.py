"""The page's channel lanes and their curves. A shape that many pulses share is stored once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kpo_backend.model.channels import Channel
from kpo_backend.plotting.layout.lanes import LaneLayout, curve_color
from kpo_backend.plotting.layout.scene import Scene
from kpo_backend.plotting.layout.time_units import TimeUnit
from kpo_backend.plotting.page.packing import packed

_FULL_SCALE = 32767


def waveform_data(
    scene: Scene, layout: LaneLayout, unit: TimeUnit, numbers: Mapping[int, int]
) -> dict[str, Any]:
    """`numbers` gives each instruction's position among the page's items, by its id."""
    shapes: dict[bytes, int] = {}
    curves: dict[Channel, list[Any]] = {channel: [] for channel in layout.channels}
    for curve in scene.curves:
        size = float(curve.values[np.abs(curve.values).argmax()])
        samples = np.round(curve.values * (_FULL_SCALE / (size or 1.0))).astype("<i2")
        shape = shapes.setdefault(samples.tobytes(), len(shapes))
        size = float(f"{size / unit.amplitude_hz:.7g}")
        is_real = curve.quadrature == "real"
        curves[curve.channel].append((numbers[id(curve.play)], shape, size, is_real, curve_color(curve)))
    # The differences of a smooth curve deflate far better than its values. They may wrap around.
    differences = np.diff(np.frombuffer(b"".join(shapes), "<i2"), prepend=np.int16(0))
    return {
        "samples": packed(differences),
        "shapeLengths": [len(shape) // 2 for shape in shapes],
        "amplitudeUnit": unit.amplitude_symbol,
        "channels": [
            {
                "name": str(channel),
                "top": top,
                "bottom": bottom,
                "peak": scene.peaks[channel.kind] / unit.amplitude_hz,
                "scale": f"±{unit.amplitude(scene.peaks[channel.kind])}",
                # The filled areas go first, so that they cover no line.
                "curves": sorted(curves[channel], key=lambda curve: not curve[3]),
            }
            for channel, (top, bottom) in layout.channels.items()
        ],
    }
