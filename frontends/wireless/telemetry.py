"""From the converter's codes to the host's: codec, frames, radio and receiver."""

import logging
import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import special

from bci.core.arrays import Floats, Indices, Mask, Volts
from frontends.conditions import Setup
from frontends.wireless import codec
from frontends.wireless.frames import SEQUENCES, Frame, FrameParser, framed_bytes, pack_frame
from frontends.wireless.parameters import WirelessParameters
from frontends.wireless.radio import DELIVERED, LATE, PACKET_BYTES, Radio, Sent, Transmitters

_log = logging.getLogger(__name__)

FATES = ("delivered", "damaged", "overflowed", "late")
_CAUSES = {
    "damaged": "a packet of it never arrived",
    "overflowed": "the buffer was full",
    "late": "it missed the receiver's deadline",
}


class Load(NamedTuple):
    """What the converter gives the link, and how it is framed."""

    radio: Radio
    code_bits: int
    widths: tuple[int, ...]
    frame_samples: int
    frame_s: float

    @classmethod
    def of(cls, device: WirelessParameters) -> "Load":
        """Return a device's settings. One type a field spares compiling for each mixture."""
        kinds = Radio.__annotations__
        radio = Radio(**{name: kind(getattr(device, name)) for name, kind in kinds.items()})
        fixed = device.difference_bits
        widths = [fixed] if fixed else range(codec.MIN_WIDTH, device.converter_bits)
        return cls(
            radio,
            device.converter_bits,
            tuple(widths) if device.compression else (),
            device.frame_samples,
            device.frame_samples / device.sample_rate_hz,
        )

    def longest_payload_bytes(self, n_sites: int) -> int:
        """Return the payload of a frame that is not compressed."""
        return math.ceil(self.frame_samples * n_sites * self.code_bits / 8)

    def expected_frame_bytes(self, n_sites: int, difference_rms_codes: float) -> int:
        """Return the mean frame for Gaussian differences from the baseline."""
        n_bits = float(n_sites * self.code_bits)
        for width in self.widths:
            escaped = special.erfc((2 ** (width - 1) - 0.5) / (2**0.5 * difference_rms_codes))
            n_bits = min(n_bits, self.code_bits + n_sites * (width + escaped * self.code_bits))
        return framed_bytes(math.ceil(self.frame_samples * n_bits / 8))


class Telemetry:
    """Carries codes, counted from mid-scale, and returns them once they have arrived; else NaN.

    The codec loses nothing, so only the size of each frame has to be worked out here. Rows may
    come at `rate_hz`, below the converter's rate: each then shares the fate of the frame that it
    falls in.

    Attributes:
        tally: Totals over all devices.
    """

    def __init__(self, load: Load, n_sites: int, rate_hz: float, setup: Setup) -> None:
        self._load, self._n_sites, self._rate_hz = load, n_sites, rate_hz
        self._widths = np.array(load.widths, np.int64)
        self._device_of = np.arange(setup.n_channels) // n_sites
        self.transmitters = Transmitters(load.radio, int(self._device_of[-1]) + 1, setup)
        self._rows: Volts = np.empty((0, setup.n_channels), np.float32)  # Not yet returned.
        self._n_out = self.n_frames = 0
        self._due_s: Floats = np.empty(0)  # For the last frames sent, when the host has each.
        self.tally: Counter[str] = Counter()
        self.total_latency_s = self.longest_latency_s = 0.0

    def process(self, levels: Volts) -> Volts:
        """Return the rows whose frames have arrived or been given up by the end of this block."""
        self._rows = np.concatenate([self._rows, levels])
        n_in = self._n_out + len(self._rows)
        max_frames = int(n_in / (self._load.frame_s * self._rate_hz)) + 2
        edges = self._first_row(np.arange(self.n_frames, max_frames))
        if len(edges := edges[edges <= n_in]) > 1:
            self._send(edges - self._n_out)
        self._due_s = self._due_s[self._due_s > n_in / self._rate_hz]
        n_done = int(self._first_row(np.array(self.n_frames - len(self._due_s)))) - self._n_out
        out, self._rows = self._rows[:n_done], self._rows[n_done:]
        self._n_out += n_done
        return out

    def _first_row(self, frames: Indices) -> Indices:
        return np.ceil(frames * (self._load.frame_s * self._rate_hz) - 1e-6).astype(np.int64)

    def _send(self, edges: Indices) -> None:
        load = self._load
        # A frame in which no row falls takes the row before it.
        spans = np.column_stack([np.minimum(edges[:-1], edges[1:] - 1), edges[1:]])
        widths, n_bits, n_escapes = codec.plan_frames(
            self._rows, spans, self._n_sites, load.code_bits, self._widths, load.frame_samples
        )
        ready_s = (self.n_frames + 1 + np.arange(len(spans))) * load.frame_s
        sizes, sent = self._carry(edges, widths, n_bits, ready_s)
        if (lost := sent.fates != DELIVERED).any():
            self._warn(sent.fates, lost, sizes, ready_s)
        due_s = np.concatenate([self._due_s, sent.settled_s.max(axis=1)])
        self._due_s = np.maximum.accumulate(due_s)  # The host delivers in order.
        self.n_frames += len(spans)
        self.tally.update(
            dict(zip(FATES, np.bincount(sent.fates.ravel(), minlength=4).tolist(), strict=True)),
            payload_bits=int(n_bits.sum()),
            escapes=int(n_escapes.sum()),
            plain_frames=int(np.sum(widths == codec.PLAIN)),
            framed_bytes=int(sizes.sum()),
        )
        latencies_s = (sent.settled_s - ready_s[:, None] + load.frame_s)[~lost]
        self.total_latency_s += float(latencies_s.sum())
        self.longest_latency_s = float(latencies_s.max(initial=self.longest_latency_s))

    def _carry(
        self, edges: Indices, widths: Indices, n_bits: Indices, ready_s: Floats
    ) -> tuple[Indices, Sent]:
        """Send the frames between `edges`, blank the lost, and return their sizes and fates."""
        sizes = framed_bytes((n_bits + 7) // 8)
        sent = self.transmitters.send(ready_s, sizes)
        if (lost := sent.fates != DELIVERED).any():
            lost_rows = np.repeat(lost, np.diff(edges), axis=0)
            self._rows[edges[0] : edges[-1]][lost_rows[:, self._device_of]] = np.nan
        return sizes, sent

    def _warn(self, fates: Indices, lost: Mask, sizes: Indices, ready_s: Floats) -> None:
        if any(self.tally[fate] for fate in _CAUSES):
            return
        frame, device = np.argwhere(lost)[0]
        _log.warning(
            "WirelessEcog loses samples, which come back as NaN. The first frame is lost at "
            "%.4g s, because %s. Frames then take %.0f kbit/s, of at most %.0f between bursts.",
            ready_s[frame] - self._load.frame_s,
            _CAUSES[FATES[fates[frame, device]]],
            8e-3 * sizes[frame, device] / self._load.frame_s,
            1e-3 * self._load.radio.capacity_bit_s,
        )


class BitTrueTelemetry(Telemetry):
    """The same link, where the host has nothing but the bytes of the packets that reach it."""

    def __init__(self, load: Load, n_sites: int, rate_hz: float, setup: Setup) -> None:
        super().__init__(load, n_sites, rate_hz, setup)
        self._sites = [slice(at, at + n_sites) for at in range(0, setup.n_channels, n_sites)]
        self._parsers = [FrameParser(load.longest_payload_bytes(n_sites)) for _ in self._sites]

    def _carry(
        self, edges: Indices, widths: Indices, n_bits: Indices, ready_s: Floats
    ) -> tuple[Indices, Sent]:
        bits = self._load.code_bits
        blocks = self._rows[edges[0] : edges[-1]].reshape(len(ready_s), -1, self._rows.shape[1])
        codes = blocks.astype(np.int64) + 2 ** (bits - 1)
        packed = {}
        for (frame, device), width in np.ndenumerate(widths):
            payload = codec.encode(codes[frame, :, self._sites[device]], bits, int(width))
            packed[frame, device] = pack_frame(Frame(self.n_frames + frame, int(width), payload))
        sizes = np.reshape([len(data) for data in packed.values()], widths.shape)
        sent = self.transmitters.send(ready_s, sizes)
        blocks[:] = np.nan
        for (frame, device), data in packed.items():
            starts = PACKET_BYTES * np.flatnonzero(sent.arrived[frame, device])
            heard = b"".join(data[start : start + PACKET_BYTES] for start in starts)
            found = self._parsers[device].feed(heard)
            if sent.fates[frame, device] != LATE:
                self._receive(found, self.n_frames + frame, blocks[frame, :, self._sites[device]])
        return sizes, sent

    def _receive(self, frames: list[Frame], index: int, slot: Volts) -> None:
        """Fill the slot from the frame with its number. An older one has been given up."""
        bits, shape = self._load.code_bits, (slot.shape[0], slot.shape[1])
        for sequence, width, payload in frames:
            codes = codec.decode(payload, shape, bits, width)
            if codes is not None and sequence == index % SEQUENCES:
                slot[:] = codes - 2 ** (bits - 1)
