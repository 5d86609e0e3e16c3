"""Frames in a stream of bytes, and a parser that finds them again after any damage.

A frame is a 16-bit sequence number, a byte for the codec's width, the payload, and a CRC-16 over
those. It is stuffed so that it holds no zero (consistent overhead byte stuffing) and set between
zeros. So damage ends at the next zero, and no payload can pass for the start of a frame.
"""

import binascii
import struct
from typing import Any, NamedTuple

SEQUENCES = 1 << 16

_HEADER = struct.Struct(">HB")
_CRC_BYTES = 2
_LONGEST_RUN = 254


class Frame(NamedTuple):
    """What one frame carries. `sequence` wraps to 0 at `SEQUENCES`."""

    sequence: int
    width: int
    payload: bytes


def crc16(data: bytes) -> int:
    """Return the CRC with the radio's polynomial, x¹⁶ + x¹² + x⁵ + 1, from 0xFFFF.

    It is inverted, since otherwise a frame with a zero added at its end would pass too.
    """
    return binascii.crc_hqx(data, 0xFFFF) ^ 0xFFFF


def framed_bytes(payload_bytes: Any) -> Any:
    """Return the length of the frame around a payload, or around each in an array."""
    body = _HEADER.size + payload_bytes + _CRC_BYTES
    return body + body // _LONGEST_RUN + 3


def pack_frame(frame: Frame) -> bytes:
    """Return the bytes to send. Zeros ahead make the length depend only on the payload's."""
    body = _HEADER.pack(frame.sequence % SEQUENCES, frame.width) + frame.payload
    stuffed = _stuff(body + crc16(body).to_bytes(_CRC_BYTES))
    return (stuffed + b"\0").rjust(framed_bytes(len(frame.payload)), b"\0")


def _stuff(body: bytes) -> bytes:
    """Lead each run between zeros with its length plus one; 255 leads a run that goes on."""
    parts = []
    for run in body.split(b"\0"):
        for start in range(0, len(run) + 1, _LONGEST_RUN):
            piece = run[start : start + _LONGEST_RUN]
            parts += [bytes([len(piece) + 1]), piece]
    return b"".join(parts)


def _unstuff(stuffed: bytes) -> bytes | None:
    body, at = bytearray(), 0
    while at < len(stuffed):
        lead = stuffed[at]
        body += stuffed[at + 1 : at + lead]
        at += lead
        if lead <= _LONGEST_RUN and at < len(stuffed):
            body.append(0)
    return bytes(body) if at == len(stuffed) else None


class FrameParser:
    """Takes bytes in any pieces, and returns each whole frame as soon as its last byte is in.

    It keeps no more than one frame of `most_payload_bytes`, whatever it is given.

    Attributes:
        n_rejected: Stretches between zeros that were not a frame.
    """

    def __init__(self, most_payload_bytes: int) -> None:
        self._most_bytes = framed_bytes(most_payload_bytes)
        self._open = b""
        self.n_rejected = 0

    def feed(self, data: bytes) -> list[Frame]:
        """Return the frames that these bytes complete."""
        *closed, rest = (self._open + data).split(b"\0")
        self._open = rest[: self._most_bytes]  # Already too long, if this cuts it.
        found = [self._check(stuffed) for stuffed in closed if stuffed]
        self.n_rejected += found.count(None)
        return [frame for frame in found if frame is not None]

    def _check(self, stuffed: bytes) -> Frame | None:
        body = _unstuff(stuffed) if len(stuffed) < self._most_bytes else None
        if body is None or len(body) < _HEADER.size + _CRC_BYTES:
            return None
        if crc16(body[:-_CRC_BYTES]) != int.from_bytes(body[-_CRC_BYTES:]):
            return None
        sequence, width = _HEADER.unpack_from(body)
        return Frame(sequence, width, body[_HEADER.size : -_CRC_BYTES])
