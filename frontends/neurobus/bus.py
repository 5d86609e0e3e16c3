"""The daisy chain: one shift register that runs through every chip to the hub."""

import math

import numpy as np

from bci.core.arrays import Indices
from bci.dsp.jit import kernel
from frontends.conditions import Setup
from frontends.neurobus.parameters import NeuroBusParameters

_GAPS_AT_ONCE = 256
_RAREST = 1e-15  # Below this rate the gaps between errors would overflow, and none would be seen.


class BitErrors:
    """Independent errors in an endless run of bits, the same however it is split."""

    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        self._rate, self._rng = rate, rng
        self._ahead = np.empty(0, np.int64)

    def among(self, n_bits: int) -> Indices:
        """Return the rising positions of the errors among the next bits."""
        if self._rate < _RAREST:
            return self._ahead
        runs = [self._ahead]
        while (last := runs[-1][-1] if len(runs[-1]) else -1) < n_bits:
            runs.append(last + np.cumsum(self._rng.geometric(self._rate, _GAPS_AT_ONCE)))
        positions = np.concatenate(runs)
        self._ahead = positions[positions >= n_bits] - n_bits
        return positions[positions < n_bits]


@kernel
def _shift(registers: Indices, sent: Indices, flips: Indices, received: Indices) -> None:
    """Clock each frame through, a word at a time. A row of `flips` is frame, slot, link, mask."""
    n_chips, at = registers.shape[1], 0
    # The hub's input, the chips and the hub's output, in the order opposite to the flow.
    line = np.empty(n_chips + 2, np.int32)
    for frame in range(len(registers)):
        for chip in range(n_chips):
            line[chip + 1] = registers[frame, chip]
        for slot in range(n_chips):
            line[n_chips + 1] = sent[frame, slot]
            for link in range(n_chips + 1):
                line[link] = line[link + 1]
            while at < len(flips) and flips[at, 0] == frame and flips[at, 1] == slot:
                line[flips[at, 2]] ^= flips[at, 3]
                at += 1
            received[frame, slot] = line[0]
        for chip in range(n_chips):
            registers[frame, chip] = line[chip + 1]


class DaisyChain:
    """Chips in a ring with the hub. Chip 0 feeds the hub, and the hub feeds the last chip.

    A frame is one slot of `word_bits` clocks for each chip. In a slot every word moves one chip on,
    most significant bit first, so a word's place in the frame is its only address. Link k is the
    trace out of chip k, and the last link is the one out of the hub.
    """

    def __init__(self, n_chips: int, word_bits: int, errors: BitErrors) -> None:
        self._errors, self._frame = errors, (n_chips, n_chips + 1, word_bits)

    def exchange(self, loaded: Indices, sent: Indices) -> tuple[Indices, Indices]:
        """Run one frame for each row of (n_frames, n_chips) words.

        Args:
            loaded: What the chips put in their registers before the frame.
            sent: What the hub shifts in, slot by slot.

        Returns:
            What the hub receives, and what the registers hold afterwards.
        """
        registers = np.array(loaded, np.int32, order="C")
        received, flips = np.empty_like(registers), self._flips(len(loaded))
        if not len(flips):  # The chips and the hub have swapped their words.
            return registers, np.array(sent, np.int32)
        _shift(registers, np.ascontiguousarray(sent, np.int32), flips, received)
        return received, registers

    def damage(self, n_frames: int) -> Indices:
        """Return rows of frame, chip and mask: what `exchange` would do to the received words."""
        frame, slot, link, mask = self._flips(n_frames).T
        return np.column_stack([frame, slot + link, mask])[slot + link < self._frame[0]]

    def _flips(self, n_frames: int) -> Indices:
        shape = (max(n_frames, 1), *self._frame)
        positions = self._errors.among(n_frames * math.prod(self._frame))
        frame, slot, link, bit = np.unravel_index(positions, shape)
        return np.column_stack([frame, slot, link, 1 << (self._frame[2] - 1 - bit)])


class Bus:
    """The hub's parallel chains. Chip c is at place c % `chips_per_chain` of its chain.

    Every chain is fully populated. Chips without a channel lie farthest from the hub.
    """

    def __init__(self, device: NeuroBusParameters, n_chips: int, setup: Setup) -> None:
        self._n_chips, self._length = n_chips, device.chips_per_chain
        self._word_bits, self._is_clean = device.word_bits, device.bit_error_rate == 0
        self._chains = [
            DaisyChain(
                self._length,
                device.word_bits,
                BitErrors(device.bit_error_rate, setup.noise_rng(f"chain {index}")),
            )
            for index in range(math.ceil(n_chips / self._length))
        ]

    def configure(self, settings: Indices) -> Indices:
        """Send each chip two words, low one first, as after power-on. Return what they latched."""
        words = np.array([settings & ((1 << self._word_bits) - 1), settings >> self._word_bits])
        low, high = self._exchange(np.zeros_like(words), words)[1].astype(np.int64)
        return low | high << self._word_bits

    def read(self, words: Indices) -> Indices:
        """Return (n_frames, n_chips) samples as they reach the hub."""
        return self._exchange(words, np.zeros_like(words))[0]

    def damage(self, n_frames: int) -> Indices:
        """Return rows of frame, chip and mask: one for each word that `read` would change."""
        if self._is_clean:
            return np.empty((0, 3), np.int64)
        frame, chip, mask = np.concatenate(
            [
                chain.damage(n_frames) + np.array([0, index * self._length, 0])
                for index, chain in enumerate(self._chains)
            ]
        ).T
        used = chip < self._n_chips
        words, which = np.unique((frame * self._n_chips + chip)[used], return_inverse=True)
        masks = np.zeros(len(words), np.int64)
        np.bitwise_xor.at(masks, which, mask[used])
        return np.column_stack([*np.divmod(words, self._n_chips), masks])[masks != 0]

    def _exchange(self, loaded: Indices, sent: Indices) -> Indices:
        both = np.zeros((2, len(loaded), len(self._chains) * self._length), np.int32)
        both[:, :, : self._n_chips] = loaded, sent
        for index, chain in enumerate(self._chains):
            own = both[:, :, index * self._length : (index + 1) * self._length]
            own[0], own[1] = chain.exchange(own[0], own[1])
        return both[:, :, : self._n_chips]
