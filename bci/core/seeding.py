"""Independent random streams from one seed."""

import zlib

import numpy as np

from bci.core.errors import require_count


def random_stream(seed: int, *labels: str | int) -> np.random.Generator:
    """Return the generator that `seed` and the labels name.

    Streams are keyed by purpose and not by order of use, so a new draw in one place leaves every
    other result as it was.
    """
    key = tuple(zlib.crc32(repr(label).encode()) for label in map(_plain, labels))
    sequence = np.random.SeedSequence(require_count("seed", seed, minimum=0), spawn_key=key)
    return np.random.Generator(np.random.SFC64(sequence))


def _plain(label: str | int) -> str | int:
    return str(label) if isinstance(label, str) else int(label)
