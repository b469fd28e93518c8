"""Where calibrations are kept between runs, and the version that tells stale ones apart."""

import os
from pathlib import Path

from platformdirs import user_cache_path

# Raise this with any change to the model, the optimizer or the recipes that changes a pulse.
OPTIMIZER_VERSION = 1


def cache_folder() -> Path:
    chosen = os.environ.get("KPO_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else user_cache_path("kpo_backend")
