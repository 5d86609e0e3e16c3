"""Which channels of any vendor's stream are decoded, and what their values are in volts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats, Volts
from bci.core.channel_kinds import kinds_by_name
from bci.core.channels import as_list, matching
from bci.core.errors import UserError, require_choice, require_number, suggest
from bci.core.header import Channel, Header
from bci.dsp.jit import kernel
from bci.io.units import volts_per
from bci.online.bus import Selection
from bci.online.clocks import CLOCKS
from bci.online.decoding import match_channels

_BRAIN_KINDS = ("", "ecog", "ieeg", "seeg", "eeg", "dbs", "lfp")


@dataclass(frozen=True, kw_only=True)
class InletSettings:
    """How a stream is read. These are the `lsl.*` keys of the same names."""

    name: str
    source_id: str | None = None
    host: str | None = None
    pin_source: bool = True
    clock: str = "auto"
    channels: str | Sequence[str] | None = None
    unit: str | None = None
    scale: float = 1.0
    resample: bool = False

    @property
    def selection(self) -> Selection:
        """Which stream of the name is meant."""
        return Selection(self.source_id, self.host, self.pin_source)

    def __post_init__(self) -> None:
        require_choice("lsl.clock", self.clock, CLOCKS)
        if require_number("lsl.scale", self.scale) == 0:
            raise UserError("lsl.scale is 0. Give the factor by which values are multiplied.")
        if self.unit is not None and volts_per_unit(self.unit) is None:
            raise UserError(f"lsl.unit is {self.unit!r}. Give V, mV, uV or nV.")


def volts_per_unit(unit: str) -> float | None:
    """Return the size of a declared unit: a name, a symbol, or MNE-LSL's power of ten."""
    text = str(unit).strip()
    return 10.0 ** int(text) if re.fullmatch(r"-?\d{1,2}", text) else volts_per(text)


class ChannelMap:
    """A stream's header, matched to the wanted channels; by default its brain channels."""

    def __init__(
        self, header: Header, settings: InletSettings, wanted: tuple[str, ...] | None
    ) -> None:
        self.header, self.rate_hz = header, header.rate_hz
        whose = f"The stream '{header.name}'"
        if header.value_format == "string" or not header.rate_hz:
            raise UserError(
                f"{whose} is not a signal: it has text or no fixed rate. Give the amplifier's "
                "stream as lsl.name."
            )
        labels = header.labels
        if not any(labels):
            labels = _labels_by_order(len(labels), wanted, whose)
        self.names = wanted or _chosen(header, labels, settings.channels)
        columns = match_channels(self.names, labels, whose)
        self._columns = None if columns == list(range(len(labels))) else np.array(columns)
        channels = [header.channels[column] for column in columns]
        self._to_volts = np.array([_volts(each, settings, whose) for each in channels], np.float32)
        _scaled(np.empty((0, len(channels)), np.float32), self._to_volts)  # Loads it ahead.
        places = [channel.position_mm for channel in channels]
        self.positions_mm: Floats | None = None if None in places else np.array(places)

    def volts(self, values: NDArray[Any]) -> Volts:
        """Return the wanted channels of samples in the stream's own format."""
        picked = values if self._columns is None else values.take(self._columns, axis=1)
        return _scaled(np.ascontiguousarray(picked, np.float32), self._to_volts)


@kernel
def _scaled(values: Volts, factors: Floats) -> Volts:
    """On the way to a decision, the first call of a numpy ufunc costs more than this kernel."""
    volts = np.empty(values.shape, np.float32)
    for sample in range(len(values)):
        for channel in range(len(factors)):
            volts[sample, channel] = values[sample, channel] * factors[channel]
    return volts


def _labels_by_order(n_channels: int, wanted: tuple[str, ...] | None, whose: str) -> list[str]:
    if wanted is None:
        return [f"ch{number}" for number in range(1, n_channels + 1)]
    if len(wanted) != n_channels:
        raise UserError(
            f"{whose} has {n_channels} channels without names, and {len(wanted)} are decoded. "
            "Name the channels at the sender, or send just those, in the order of training."
        )
    return list(wanted)


def _chosen(
    header: Header, labels: list[str], patterns: str | Sequence[str] | None
) -> tuple[str, ...]:
    if patterns is None:
        kinds = [channel.kind.lower() for channel in header.channels]
        # Senders often type every channel alike, and a trigger would hand the decoder its cue.
        names = [
            label
            for label, kind, implied in zip(labels, kinds, kinds_by_name(labels), strict=True)
            if label and kind in _BRAIN_KINDS and implied in _BRAIN_KINDS
        ]
        if not names:
            raise UserError(
                f"No channel of '{header.name}' is typed ECoG or EEG. Choose with lsl.channels."
            )
        return tuple(names)
    names = []
    for pattern in as_list(patterns):
        if not (found := matching(labels, pattern)):
            raise UserError(
                f"lsl.channels: nothing matches '{pattern}'. {suggest(pattern, labels)}"
            )
        names += found
    return tuple(dict.fromkeys(names))


def _volts(channel: Channel, settings: InletSettings, whose: str) -> float:
    size_v = volts_per_unit(channel.unit if settings.unit is None else settings.unit)
    if size_v is None:
        declared = f"the unit '{channel.unit}'" if channel.unit else "no unit"
        raise UserError(
            f"{whose} declares {declared}, so its values cannot be read as volts. Give "
            "lsl.unit=uV (or V, mV, nV), and for raw counts their size in that unit as lsl.scale."
        )
    return size_v * channel.factor * settings.scale
