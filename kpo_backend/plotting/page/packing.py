"""Arrays as text that a page can inflate."""

import base64
import zlib

import numpy as np


def packed(values: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(values.tobytes())).decode()
