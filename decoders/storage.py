"""One decoder in one file: a NumPy archive of plain arrays and their JSON description."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bci.core.errors import UserError
from bci.io.archives import UNREADABLE, read_arrays
from bci.io.atomic import atomic_path
from bci.io.estimators import Trust, estimator_state, restore_estimator


def save_decoder(decoder: object, path: str | os.PathLike[str]) -> None:
    """Write a decoder to `path`, by convention NAME.npz. No pickle is used."""
    description, arrays = estimator_state(decoder)
    text = json.dumps(description, allow_nan=False).encode()
    members: dict[str, Any] = {"description": np.frombuffer(text, np.uint8), **arrays}
    with atomic_path(Path(path).expanduser()) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **members)


def load_decoder(path: str | os.PathLike[str], trust: Trust = ()) -> Any:
    """Read what `save_decoder` wrote.

    Args:
        path: The file.
        trust: Classes from outside this project that the file may name, or their dotted names.
    """
    try:
        with zipfile.ZipFile(file := Path(path).expanduser()) as archive:
            arrays = read_arrays(file, archive)
        description = json.loads(bytes(arrays.pop("description")))
    except UserError:
        raise
    except OSError as error:
        raise UserError(
            f"Cannot read {path}: {error.strerror or error}. Check the path."
        ) from error
    except UNREADABLE as error:
        raise UserError(
            f"{path} is damaged or holds no decoder. Give a file that save_decoder wrote."
        ) from error
    return restore_estimator(description, arrays, trust)
