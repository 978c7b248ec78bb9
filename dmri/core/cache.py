"""The user's cache folder, for what dmri can make again if it is lost."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Raises RuntimeError where the user has no home folder."""
    if named := os.environ.get("DMRI_CACHE"):
        return Path(named)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dmri"
