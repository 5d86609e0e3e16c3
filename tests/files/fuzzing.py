"""Cut and corrupted copies of a file, and what a parser must make of them."""

import tracemalloc

from hypothesis import strategies as st

from bci import UserError

_MAX_BYTES = 200 * 2**20
# Counts and lengths are where a parser trusts a file, so the extremes of each are tried often.
_EXTREMES = (b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\0\0", b"99999999", b"-1", b"nan")


@st.composite
def corrupted(draw, content, header_bytes=None):
    """Return the bytes cut short, or with some overwritten, inserted or removed.

    Half of the changes fall within `header_bytes`, where that is given.
    """
    anywhere = st.integers(0, len(content))
    places = anywhere | st.integers(0, header_bytes) if header_bytes else anywhere
    patches = st.sampled_from(_EXTREMES) | st.binary(min_size=1, max_size=8)
    for _ in range(draw(st.integers(1, 3))):
        at, patch = draw(places), draw(patches)
        head, tail = content[:at], content[at + len(patch) :]
        changes = [head + patch + tail, head + patch + content[at:], head + tail, head]
        content = changes[draw(st.sampled_from([0, 0, 0, 1, 2, 3]))]
    return content


def result_or_refusal(read):
    """Return what `read()` gives, or None if it refuses in one line. It may allocate little."""
    tracemalloc.start()
    try:
        return read()
    except UserError as error:
        assert len(str(error).splitlines()) == 1, error
        return None
    finally:
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak_bytes < _MAX_BYTES
