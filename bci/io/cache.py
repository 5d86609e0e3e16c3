"""Where downloads and finished work are kept."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Return `BCI_CACHE_DIR`, or else this user's cache folder for ecog-bci."""
    return Path(os.environ.get("BCI_CACHE_DIR") or platformdirs.user_cache_dir("ecog-bci"))
