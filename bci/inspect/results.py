"""What `bci inspect` finds. The field names are the keys of `results.json`."""

from collections.abc import Sequence
from dataclasses import dataclass

from bci.core.arrays import Floats


@dataclass(frozen=True)
class ChannelLevels:
    """One channel's levels, and why it is bad if it is."""

    name: str
    rms_uv: float
    density_nv_rthz: float
    floor_nv_rthz: float
    bad: str | None


@dataclass(frozen=True)
class LabelCount:
    """The number of trials with one label, and their median duration."""

    label: str
    n_trials: int
    duration_s: float


@dataclass(frozen=True)
class EpochSummary:
    """Cut trials: their number, their lengths, and the times from the event that all cover."""

    n_epochs: int
    shortest_s: float
    longest_s: float
    common_s: tuple[float, float] | None


@dataclass(frozen=True)
class SpectrumRange:
    """The amplitude spectral density over the good channels."""

    frequencies_hz: Floats
    lowest_nv_rthz: Floats
    median_nv_rthz: Floats
    highest_nv_rthz: Floats


@dataclass(frozen=True)
class InspectResult:
    """A recording's description. The three levels are medians over the good channels."""

    simulated: bool
    format: str | None
    files: list[str]
    rate_hz: float
    duration_s: float
    mains_hz: float | None
    band_hz: tuple[float, float]
    floor_band_hz: tuple[float, float]
    rms_uv: float
    density_nv_rthz: float
    floor_nv_rthz: float
    channels: list[ChannelLevels]
    positions_mm: Floats | None
    left_out: dict[str, str]
    classes: list[LabelCount]
    spectrum: SpectrumRange
    doubts: list[str]
    notes: Sequence[str]
    next_command: str = ""
    epochs: EpochSummary | None = None
