"""Known waves planted in resting cortex, and the truth that goes with them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bci.core.arrays import Floats, Volts, block_length
from bci.core.recording import Event, Recording
from bci.simulation.cortex import SimulatedCortex


class Wave(NamedTuple):
    """`volts` of the time since `start_s`, times each channel's `footprint`."""

    start_s: float
    duration_s: float
    volts: Callable[[Floats], Floats]
    footprint: Floats


class PlantedResponse(NamedTuple):
    """The first peak that one kind of stimulus evokes in one place."""

    condition: str
    side: str
    centre_mm: Floats
    latency_s: float
    footprint_v: Floats


class PlantedRipples(NamedTuple):
    """Ripples in one patch. `rms_v` is the median ripple's on each channel."""

    onsets_s: Floats
    durations_s: Floats
    frequencies_hz: Floats
    centre_mm: Floats
    rms_v: Floats
    snr_db: float
    without: Recording


@dataclass(frozen=True)
class Truth:
    """What was planted. `ripples.without` is the same recording, less the ripples."""

    pitch_mm: float
    responses: Sequence[PlantedResponse] = ()
    ripples: PlantedRipples | None = None


class PlantedRecording(Recording):
    """A simulated recording that keeps its truth, also through a front end."""

    truth: Truth


def footprint(positions_mm: Floats, centre_mm: Floats, width_mm: float | Floats) -> Floats:
    """Return a Gaussian of height one with this full width at half height, or one for each axis."""
    return np.exp(-4 * math.log(2) * np.sum(((positions_mm - centre_mm) / width_mm) ** 2, axis=1))


def plant(
    waves: Sequence[Wave],
    positions_mm: Floats,
    rate_hz: float,
    duration_s: float,
    events: Sequence[Event] = (),
    **cortex: Any,
) -> PlantedRecording:
    """Return resting cortex plus the waves, made on demand. `cortex` goes to `SimulatedCortex`."""
    SimulatedCortex(positions_mm[:1], rate_hz, **cortex)  # Refuses bad settings now.
    n_samples, length = round(duration_s * rate_hz), block_length(len(positions_mm))
    firsts = np.ceil([wave.start_s * rate_hz for wave in waves]).astype(int)
    stops = np.ceil([(wave.start_s + wave.duration_s) * rate_hz for wave in waves]).astype(int)

    def blocks() -> Iterator[Volts]:
        source = SimulatedCortex(positions_mm, rate_hz, **cortex)
        for start in range(0, n_samples, length):
            volts = source.read(min(length, n_samples - start))
            for index in np.flatnonzero((firsts < start + len(volts)) & (stops > start)).tolist():
                wave = waves[index]
                first, stop = max(firsts[index], start), min(stops[index], start + len(volts))
                course = wave.volts(np.arange(first, stop) / rate_hz - wave.start_s)
                volts[first - start : stop - start] += np.outer(course, wave.footprint)
            yield volts

    return PlantedRecording.from_blocks(
        blocks,
        n_samples,
        len(positions_mm),
        rate_hz,
        events=events,
        positions_mm=positions_mm,
        simulated=True,
        mains_hz=cortex["mains_hz"],
    )
