"""The nRF24L01 and the air, packet by packet. Timing and currents are Nordic's."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats, Indices, Mask
from bci.dsp.jit import inline_kernel, loop_kernel
from frontends.conditions import Setup
from frontends.wireless.frames import framed_bytes

PACKET_BYTES = 32
SETTLING_S = 130e-6

_SETTLING_A, _SENDING_A, _LISTENING_A, _STANDBY_A = 8e-3, 11.3e-3, 12.3e-3, 22e-6

DELIVERED, DAMAGED, OVERFLOWED, LATE = range(4)
"""What can become of a frame."""


class Usage(NamedTuple):
    """What a radio has done: packets, tries at them, time that it was busy, and time on air."""

    n_packets: float
    n_tries: float
    busy_s: float
    sending_s: float


class Radio(NamedTuple):
    """The settings of a link. The fields are those of `WirelessEcog`."""

    air_rate_bit_s: float
    address_bytes: int
    acknowledge: bool
    retries: int
    retry_delay_s: float
    bit_error_rate: float
    burst_rate_hz: float
    burst_s: float
    buffer_bytes: int
    deadline_s: float

    @property
    def empty_bits(self) -> int:
        """A packet with no payload, as an acknowledgement is: preamble, address, control, CRC."""
        return 8 + 8 * self.address_bytes + 9 + 16

    @property
    def reply_s(self) -> float:
        """The time to turn round and hear an acknowledgement."""
        return (SETTLING_S + self.empty_bits / self.air_rate_bit_s) * self.acknowledge

    @property
    def capacity_bit_s(self) -> float:
        """The mean payload rate of full packets sent back to back, between bursts."""
        return 8 * PACKET_BYTES / self.expected_usage(PACKET_BYTES).busy_s

    @property
    def lossy_bursts_hz(self) -> float:
        """Roughly the rate of bursts that outlast every repeat of a packet."""
        packet_s = (self.empty_bits + 8 * PACKET_BYTES) / self.air_rate_bit_s
        repeats_s = self.acknowledge * self.retries * (SETTLING_S + packet_s + self.retry_delay_s)
        bursts_hz = self.burst_rate_hz / (1 + self.burst_rate_hz * self.burst_s)
        return bursts_hz * math.exp(-repeats_s / self.burst_s)

    def expected_usage(self, frame_bytes: int) -> Usage:
        """Return the mean cost of one frame, between bursts."""
        n_bits = self._packet_bits(frame_bytes)
        fails = (1 - (1 - self.bit_error_rate) ** (n_bits + self.empty_bits)) * self.acknowledge
        n_tries = np.sum(fails[:, None] ** np.arange(self.retries + 1), axis=1)
        n_failed = n_tries * fails
        sending_s = n_tries * n_bits / self.air_rate_bit_s
        waits_s = n_failed * self.retry_delay_s + (n_tries - n_failed) * self.reply_s
        busy_s = n_tries * SETTLING_S + sending_s + waits_s
        return Usage(len(n_bits), *(float(each.sum()) for each in (n_tries, busy_s, sending_s)))

    def damaged_share(self, frame_bytes: int) -> float:
        """Return the share of frames that lose a packet to bit errors, between bursts."""
        fails = 1 - (1 - self.bit_error_rate) ** self._packet_bits(frame_bytes)
        return float(1 - np.prod(1 - fails ** (1 + self.retries * self.acknowledge)))

    def _packet_bits(self, frame_bytes: int) -> Indices:
        return self.empty_bits + 8 * np.diff([*range(0, frame_bytes, PACKET_BYTES), frame_bytes])

    def current_a(self, usage: Usage, duration_s: float) -> float:
        """Return the mean supply current. A try that fails listens as long as one that works."""
        listening_c = SETTLING_S * _SETTLING_A + (self.reply_s - SETTLING_S) * _LISTENING_A
        each_try_c = SETTLING_S * _SETTLING_A + listening_c * self.acknowledge
        return _STANDBY_A + (usage.n_tries * each_try_c + usage.sending_s * _SENDING_A) / duration_s


class Sent(NamedTuple):
    """For each frame and device: its fate, when that was settled, and which packets arrived."""

    fates: Indices
    settled_s: Floats
    arrived: Mask


_STATE = np.dtype(
    [
        *((name, np.float64) for name in ("free_s", "burst_from_s", "burst_to_s", *Usage._fields)),
        *((name, np.int64) for name in ("oldest", "newest", "queued_bytes")),
    ]
)


@inline_kernel
def _uniform(keys: NDArray[np.uint64], which: int) -> float:
    """Draw from (0, 1] by SplitMix64, so that each link has streams of its own at no cost."""
    keys[which] += np.uint64(0x9E3779B97F4A7C15)
    z = keys[which]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) + 1) * 2.0**-53


@loop_kernel
def _gets_through(
    radio: Radio, link: np.void, keys: NDArray[np.uint64], from_s: float, to_s: float, odds: float
) -> bool:
    """Say whether a packet meets neither a burst nor a bit error."""
    if radio.burst_rate_hz > 0:
        while link["burst_to_s"] <= from_s:
            gap_s = -math.log(_uniform(keys, 0)) / radio.burst_rate_hz
            link["burst_from_s"] = link["burst_to_s"] + gap_s
            link["burst_to_s"] = link["burst_from_s"] - math.log(_uniform(keys, 0)) * radio.burst_s
        if link["burst_from_s"] < to_s:
            return False
    return _uniform(keys, 1) <= odds


@inline_kernel
def _send_packet(
    radio: Radio, link: np.void, keys: NDArray[np.uint64], table: Floats, n_bytes: int
) -> float:
    """Try until a reply comes or the retries run out. Return when it first arrived, if it did."""
    arrived_s = math.inf
    link["n_packets"] += 1
    for _ in range(radio.retries + 1):
        from_s = link["free_s"] + SETTLING_S
        to_s = link["free_s"] = from_s + table[n_bytes, 0]
        link["n_tries"] += 1
        link["sending_s"] += table[n_bytes, 0]
        heard = _gets_through(radio, link, keys, from_s, to_s, table[n_bytes, 1])
        if heard:
            arrived_s = min(arrived_s, to_s)  # The receiver drops a repeat.
        if not radio.acknowledge:
            break
        replied_s = to_s + SETTLING_S + table[0, 0]
        if heard and _gets_through(radio, link, keys, to_s + SETTLING_S, replied_s, table[0, 1]):
            link["free_s"] = replied_s
            break
        link["free_s"] += radio.retry_delay_s
    return arrived_s


@loop_kernel
def _send(
    radio: Radio,
    table: Floats,
    links: NDArray[np.void],
    all_keys: NDArray[np.uint64],
    queues: Floats,
    ready_s: Floats,
    sizes: Indices,
    sent: Sent,
) -> None:
    """A queue is a ring of (when it leaves the buffer, bytes), one row a packet."""
    fates, settled_s, arrived = sent
    n_ring = queues.shape[1]
    for device in range(len(links)):
        link, keys, queue = links[device], all_keys[device], queues[device]
        for frame in range(len(ready_s)):
            now_s, size = ready_s[frame], sizes[frame, device]
            while link["queued_bytes"] and queue[link["oldest"], 0] <= now_s:
                link["queued_bytes"] -= int(queue[link["oldest"], 1])
                link["oldest"] = (link["oldest"] + 1) % n_ring
            if link["queued_bytes"] + size > radio.buffer_bytes:
                fates[frame, device], settled_s[frame, device] = OVERFLOWED, now_s
                continue
            began_s = link["free_s"] = max(link["free_s"], now_s)
            whole_s = now_s
            for packet in range(-(-size // PACKET_BYTES)):
                n_bytes = min(PACKET_BYTES, size - packet * PACKET_BYTES)
                arrived_s = _send_packet(radio, link, keys, table, n_bytes)
                arrived[frame, device, packet] = arrived_s < math.inf
                whole_s = max(whole_s, arrived_s)
                queue[link["newest"], 0], queue[link["newest"], 1] = link["free_s"], n_bytes
                link["newest"] = (link["newest"] + 1) % n_ring
            link["busy_s"] += link["free_s"] - began_s
            link["queued_bytes"] += size
            due_s = now_s + radio.deadline_s
            in_time = DELIVERED if whole_s <= due_s else LATE
            fates[frame, device] = DAMAGED if whole_s == math.inf else in_time
            settled_s[frame, device] = min(whole_s, link["free_s"], due_s)


class Transmitters:
    """The buffer, the radio and the air of each device. Devices do not disturb one another."""

    def __init__(self, radio: Radio, n_devices: int, setup: Setup) -> None:
        self._radio = radio
        n_bits = radio.empty_bits + 8 * np.arange(PACKET_BYTES + 1)
        # By payload: the time on air, and the odds of no bit error.
        self._table = np.column_stack(
            [n_bits / radio.air_rate_bit_s, (1 - radio.bit_error_rate) ** n_bits]
        )
        self._links = np.zeros(n_devices, _STATE)
        self._keys = setup.noise_rng("air").integers(0, 2**64, (n_devices, 2), np.uint64)
        # Full packets, and the short one that ends each frame.
        n_ring = radio.buffer_bytes // PACKET_BYTES + radio.buffer_bytes // framed_bytes(0) + 2
        self._queues = np.zeros((n_devices, n_ring, 2))

    def send(self, ready_s: Floats, sizes: Indices) -> Sent:
        """Send frames of (n_frames, n_devices) bytes, each complete at its time."""
        n_packets = -(-sizes.max(initial=0) // PACKET_BYTES)
        sent = Sent(
            np.empty(sizes.shape, np.int64),
            np.empty(sizes.shape),
            np.zeros((*sizes.shape, n_packets), bool),
        )
        _send(self._radio, self._table, self._links, self._keys, self._queues, ready_s, sizes, sent)
        return sent

    def usage(self) -> list[Usage]:
        """Return what each device's radio has done so far."""
        return [Usage(*each) for each in self._links[list(Usage._fields)].tolist()]
