"""From a stream's chunks to an unbroken signal in volts, with NaN for all that is missing."""

import math
from collections.abc import Iterator

import numpy as np

from bci.core.arrays import Volts, block_length
from bci.core.errors import UserError
from bci.core.header import Header
from bci.io.amplitude import format_volts
from bci.online.bus import Chunk
from bci.online.channel_map import ChannelMap, InletSettings
from bci.online.decoding import LossMarker
from bci.online.model import Model
from bci.online.results import SampleCounts
from bci.online.stamps import GapFinder
from bci.online.training import LEVEL_S, signal_level_v

_TYPICAL_V = 50e-6
# Against the training data, halfway to a slip of a thousand; against cortex at large, more.
_MAX_LEVEL_RATIO, _MAX_UNTRAINED_RATIO = 31.6, 100.0
_RATE_TOLERANCE = 1e-3
# Past a window and this much, more NaN changes nothing; the rest of a gap is only counted.
_FILL_S = 2.0
# The declared rate is wrong if the stamps belie it by this share, over two stretches in a row.
_MAX_RATE_ERROR, _RATE_STRETCH_S = 0.1, 3.0


class Receiver:
    """Checks a stream against a model, if there is one yet, and accounts for every sample.

    Attributes:
        rate_hz: The rate that the samples are taken to have.
        unit_checked: Whether the signal's level has borne out its unit.
        unused: Channels that the model dropped, whose losses do not count.
    """

    def __init__(self, header: Header, settings: InletSettings, model: Model | None) -> None:
        self.channels = ChannelMap(header, settings, model.channel_names if model else None)
        self.rate_hz = header.rate_hz
        if model is not None and abs(header.rate_hz / model.rate_hz - 1) <= _RATE_TOLERANCE:
            self.rate_hz = model.rate_hz
        elif model is not None:
            _check_resampling(header, settings, model)
        self.unit_checked = False
        self.unused: list[int] = []
        self.n_received = self.n_reconnections = 0
        self._settings, self._model = settings, model
        self._gaps = GapFinder(header.rate_hz)
        self._marker = LossMarker(len(self.channels.names), self.rate_hz)
        self._max_filled = round((_FILL_S + (model.window_s if model else 0)) * self.rate_hz)
        self._n_filled = 0
        self._offset_s = 0.0
        self._first: list[Volts] = []
        self._stretch = (math.inf, 0)  # Its first stamp, and the samples before it.
        self._rate_error = 0.0

    @property
    def n_lost(self) -> int:
        """Samples that never came, or came without signal on any channel."""
        return self._gaps.n_lost + self._marker.n_lost_samples - self._n_filled

    def counts(self) -> SampleCounts:
        """Return what has arrived and what was lost so far."""
        return SampleCounts(
            received_samples=self.n_received,
            lost_samples=self.n_lost,
            lost_values=int(np.delete(self._marker.n_lost_values, self.unused).sum()),
            gaps=self._gaps.n_gaps,
            reconnections=self.n_reconnections,
            stamp_jitter_s=self._gaps.jitter_s,
        )

    def pieces(self, chunk: Chunk) -> Iterator[tuple[Volts, float]]:
        """Yield the chunk and the gaps in it in order, each with its last sample's local time."""
        if chunk.header is not self.channels.header:
            self._rejoin(chunk)
        self._offset_s = chunk.offset_s
        self.n_received += len(chunk.values)
        volts, stamps_s, start = self.channels.volts(chunk.values), chunk.stamps_s, 0
        if not self.unit_checked:
            self._check_unit(volts)
        for at, length in self._gaps.find(stamps_s):
            if at > start:
                yield self._marker.process(volts[start:at]), stamps_s[at - 1] + chunk.offset_s
            yield from self._gap(min(length, self._max_filled), stamps_s[at] + chunk.offset_s)
            start = at
        yield self._marker.process(volts[start:]), float(stamps_s[-1]) + chunk.offset_s
        self._check_rate(float(stamps_s[-1]))

    def _gap(self, n_left: int, next_s: float) -> Iterator[tuple[Volts, float]]:
        n_channels = len(self.channels.names)
        while n_left:
            n_left -= (length := min(n_left, block_length(n_channels)))
            self._n_filled += length
            lost = self._marker.process(np.full((length, n_channels), np.nan, np.float32))
            yield lost, next_s - (n_left + 1) / self.rate_hz

    def _rejoin(self, chunk: Chunk) -> None:
        if chunk.header.rate_hz != self.channels.rate_hz:
            raise UserError(
                f"The stream '{chunk.header.name}' came back at {chunk.header.rate_hz:g} Hz, after "
                f"{self.channels.rate_hz:g} Hz. Restore the amplifier's rate, and start again."
            )
        self.channels = ChannelMap(chunk.header, self._settings, self.channels.names)
        self._gaps.shift_clock(self._offset_s - chunk.offset_s)
        self.n_reconnections += 1
        self.unit_checked, self._first = False, []

    def _check_rate(self, stamp_s: float) -> None:
        length_s, n_samples = stamp_s - self._stretch[0], self.n_received + self._gaps.n_lost
        if length_s >= _RATE_STRETCH_S:
            rate_hz = (n_samples - self._stretch[1]) / length_s
            errors = self._rate_error, rate_hz / self.rate_hz - 1
            if min(errors) > _MAX_RATE_ERROR or max(errors) < -_MAX_RATE_ERROR:
                raise UserError(
                    f"The stream '{self._settings.name}' declares {self.channels.rate_hz:g} Hz, "
                    f"but by its time stamps sends {rate_hz:.0f}. Correct the rate at the sender."
                )
            self._rate_error = errors[1]
        if not -1 < length_s < _RATE_STRETCH_S:
            self._stretch = stamp_s, n_samples

    def _check_unit(self, volts: Volts) -> None:
        self._first.append(volts)
        length = round(min(LEVEL_S, self._model.window_s if self._model else 1) * self.rate_hz)
        if sum(map(len, self._first)) < max(length, 8):
            return
        level_v = signal_level_v(np.concatenate(self._first))
        self._first.clear()
        if level_v is None:
            return
        usual_v, max_ratio = _TYPICAL_V, _MAX_UNTRAINED_RATIO
        if self._model is not None:
            usual_v, max_ratio = self._model.level_v, _MAX_LEVEL_RATIO
        if not 1 / max_ratio < level_v / usual_v < max_ratio:
            factor = 1e3 ** round(math.log10(usual_v / level_v) / 3)
            raise UserError(
                f"The stream '{self._settings.name}' measures {format_volts(level_v)} rms, and "
                f"{'the training data' if self._model else 'cortex'} about "
                f"{format_volts(usual_v)}, so its unit is wrong. With "
                f"lsl.scale={self._settings.scale * factor:g} it is "
                f"{format_volts(level_v * factor)}. Check that against your amplifier."
            )
        self.unit_checked = True


def _check_resampling(header: Header, settings: InletSettings, model: Model) -> None:
    faster = header.rate_hz > model.rate_hz
    if faster and settings.resample:
        return
    device = f" and frontend={header.device}" if header.device != model.device else ""
    raise UserError(
        f"The stream '{header.name}' runs at {header.rate_hz:g} Hz, and the model takes "
        f"{model.rate_hz:g} Hz. Train with rate_hz={header.rate_hz:g}"
        f"{device if header.simulated else ''}{', or add lsl.resample=true' * faster}."
    )
