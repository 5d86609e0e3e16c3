"""One file's chosen channels in volts, with its faults found and reported."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from bci.core.arrays import Floats
from bci.core.channels import spelt_as
from bci.core.errors import UserError
from bci.core.events import Event
from bci.core.source import Bank, Channel, Source
from bci.core.text import listing
from bci.io.amplitude import format_volts
from bci.io.reading import reading
from bci.io.survey import Survey, survey
from bci.io.units import volts_per

_MAX_LOST = 0.5
_MAX_CLIPPED = 0.05
_NOTED_CLIPPED = 1e-4
_NOTED_OFFSET_V = 1e-3
# Past either of these, float32 keeps fewer than about 12 bits of a cortical signal.
_LARGE_OFFSET_V = 0.05
_LARGE_OFFSET_RANGES = 1000


@dataclass
class Run:
    """A source's signal. `gains` turn its values into volts; `events` are in stored time."""

    source: Source
    channels: list[Channel]
    gains: Floats
    events: list[Event]
    found: Survey = field(init=False)
    offsets_v: Floats | None = None

    def __post_init__(self) -> None:
        self.found = survey(self.blocks(), len(self.channels))

    @property
    def bank(self) -> Bank:
        """The bank that the channels share."""
        return self.channels[0].bank

    def blocks(self) -> Iterator[Floats]:
        """Yield the stored samples as float64 volts, with NaN where the file says it lost them."""
        place = {channel.name: i for i, channel in enumerate(self.channels)}
        losses = [
            loss for loss in self.source.losses if loss.channel is None or loss.channel in place
        ]
        spans = np.rint(np.reshape([loss[:2] for loss in losses], (-1, 2)) * self.bank.rate_hz)
        with reading(self.source.path):
            for start, values in self.bank.walk([channel.column for channel in self.channels]):
                volts = values * self.gains
                if self.offsets_v is not None:
                    volts -= self.offsets_v
                near = (spans[:, 0] < start + len(volts)) & (spans[:, 1] > start)
                for index in np.flatnonzero(near):
                    first, last = np.maximum(spans[index] - start, 0).astype(int)
                    name = losses[index].channel
                    volts[first:last, slice(None) if name is None else place[name]] = np.nan
                yield volts

    def unusable(self, named: Collection[str]) -> dict[str, str]:
        """Return the channels that cannot serve and why, apart from those named in full."""
        found, reasons = self.found, {}
        if (found.lost_share > _MAX_LOST).all():
            raise UserError(
                f"{100 * found.lost_share.mean():.0f} % of the signal in {self.source.path.name} "
                "is NaN or marked as lost. Cut the file down to the part that was recorded."
            )
        for i, channel in enumerate(self.channels):
            if found.lost_share[i] > _MAX_LOST:
                reasons[channel.name] = "mostly NaN"
            elif found.only_rises[i]:
                reasons[channel.name] = "only rises, like a clock"
            elif found.clipped_share[i] > _MAX_CLIPPED:
                reasons[channel.name] = "clipped, or a code"
        if len(reasons) == len(self.channels):
            reasons = {name: why for name, why in reasons.items() if why == "mostly NaN"}
        named = {spelt_as(name, (c.name for c in self.source.channels)) for name in named}
        return {name: why for name, why in reasons.items() if name not in named}

    def without(self, names: Collection[str]) -> "Run":
        """Return the run without these channels."""
        kept = [i for i, channel in enumerate(self.channels) if channel.name not in names]
        if not kept:
            raise UserError("No channel is usable in every run. Choose fewer runs with data.path.")
        if len(kept) == len(self.channels):
            return self
        return Run(self.source, [self.channels[i] for i in kept], self.gains[kept], self.events)

    def reorder(self, order: list[int]) -> None:
        """Put the channels in this order."""
        if order != sorted(order):
            self.channels, self.gains = [self.channels[i] for i in order], self.gains[order]
            self.__post_init__()

    def settle_offsets(self, policy: str) -> None:
        """Remove each channel's mean if asked to, or if float32 would otherwise lose signal."""
        sizes_v, range_v = abs(self.found.mean_v), self.found.range_v
        beyond = (sizes_v > range_v) & (range_v > 0)
        large = (sizes_v > _LARGE_OFFSET_V) | (sizes_v > _LARGE_OFFSET_RANGES * range_v)
        largest = format_volts(float(sizes_v.max()))
        if policy == "remove" or (policy == "auto" and (beyond & large).any()):
            self.offsets_v = self.found.mean_v
            self.source.notes.append(
                f"DC offsets of up to {largest} were removed, so front ends do not see them."
            )
        elif (beyond & (sizes_v > _NOTED_OFFSET_V)).any():
            self.source.notes.append(
                f"DC offsets of up to {largest} were kept. Features ignore them, and front ends "
                "see them as electrode offsets; data.offsets=remove takes them out."
            )

    def fault_notes(self) -> list[str]:
        """Describe the faults of the channels that are kept."""
        found, notes = self.found, []

        def shares(values: Floats, minimum: float) -> str:
            worst = [i for i in np.argsort(-values, kind="stable") if values[i] > minimum]
            return listing(f"{self.channels[i].name} ({100 * values[i]:.2g} %)" for i in worst)

        if lost := shares(found.lost_share, 0):
            notes.append(f"NaN or lost samples, which the features skip: {lost}.")
        if clipped := shares(found.clipped_share, _NOTED_CLIPPED):
            notes.append(f"Clipped samples, kept as they are: {clipped}.")
        if flat := [
            c.name for c, size in zip(self.channels, found.range_v, strict=True) if not size
        ]:
            notes.append(f"Flat channels, which the features drop: {listing(flat)}.")
        return notes


def channel_gains(source: Source, channels: list[Channel], unit: str | None) -> Floats:
    """Return the volts in one value of each channel, from the file or else from `data.unit`."""
    given = None if unit is None else volts_per(unit)
    stated = {channel.unit_v or channel.volts for channel in channels}
    if given is not None and stated - {None, given}:
        raise UserError(
            f"{source.path.name} states another unit than {unit}. Remove data.unit; if the file is "
            "wrong, correct it with data.scale=FACTOR."
        )
    if given is None and (open_ones := [c for c in channels if c.volts is None]):
        bank, names = open_ones[0].bank, listing((c.name for c in open_ones), 3)
        with reading(source.path):
            _, values = next(bank.walk([channel.column for channel in open_ones]))
        spreads = np.ma.masked_invalid(np.asarray(values, np.float64)).std(axis=0)
        raise UserError(
            f"{source.path.name} states no voltage unit for {names}, "
            f"whose values vary by about {np.median(spreads.filled(0)):.2g} rms. Add data.unit=V, "
            "mV, uV or nV; for converter counts, data.unit=uV and data.scale=MICROVOLTS_A_COUNT."
        )
    if None in stated:
        source.notes.append(f"Values without a unit were taken as {unit}, as data.unit says.")
    return np.array([channel.volts or given for channel in channels], np.float64)
