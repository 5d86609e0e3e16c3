"""What `bci inspect` finds in a recording, and the keys that a sweep of it needs."""

from collections import defaultdict

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError, require_range
from bci.core.recording import Recording
from bci.core.text import listing
from bci.dsp.spectrum import Spectrum, welch_spectrum
from bci.features.pipeline import SURVEY_SEGMENTS
from bci.features.screening import find_bad_channels, find_mains_hz
from bci.inspect.results import (
    ChannelLevels,
    EpochSummary,
    InspectResult,
    LabelCount,
    SpectrumRange,
)
from bci.io import amplitude
from bci.io.joining import FileRecording
from bci.tasks.base import MIN_TRIALS

# At 1 kS/s and up; lower rates scale it. Cortex adds little here, and most filters still pass it.
_FLOOR_BAND_HZ = (250.0, 350.0)
# Cortex alone falls by about 10 from high gamma to that band.
_FILTERED_RATIO = 50
_MIN_MOVEMENT_S = 0.125
_MAX_PLOTTED_HZ = 2000


class _Findings:
    """Doubts in words, and the keys that answer them."""

    def __init__(self) -> None:
        self.doubts: list[str] = []
        self.keys: dict[str, object] = {}


def inspect_recording(
    recording: Recording, band_hz: object, scale: float = 1.0
) -> tuple[InspectResult, dict[str, object]]:
    """Return the findings, and the config keys that a sweep needs. `scale` is already applied."""
    found, rate_hz = _Findings(), recording.rate_hz
    low_hz, high_hz = require_range("features.band_hz", band_hz)
    if high_hz >= rate_hz / 2:
        found.doubts.append(
            f"A signal at {rate_hz:g} Hz holds nothing from {rate_hz / 2:g} Hz up, so the band of "
            f"{low_hz:g}-{high_hz:g} Hz had to be lowered."
        )
        high_hz = float(f"{0.45 * rate_hz:.3g}")
        low_hz = min(low_hz, float(f"{0.56 * high_hz:.3g}"))
        found.keys["features.band_hz"] = [low_hz, high_hz]
    spectrum = welch_spectrum(recording, max_segments=SURVEY_SEGMENTS)
    try:
        amplitude.check_amplitude(spectrum, scale)
    except UserError as error:
        found.doubts.append(str(error))
        if factor := amplitude.mending_factor(spectrum):
            found.keys["data.scale"] = float(f"{scale * factor:.6g}")
    mains_hz = _mains_hz(recording, spectrum, found)
    bad = find_bad_channels(spectrum, (low_hz, high_hz), mains_hz)
    good = [i for i in range(recording.n_channels) if i not in bad] or list(bad)
    if len(good) == 1:
        found.doubts.append("Only one good channel is left, so there can be no common average.")
        found.keys["features.reference"] = "none"

    def median(values: Floats) -> float:
        return float(np.median(np.nan_to_num(values[good])))

    shrink = min(1, rate_hz / 1000)
    floor_hz = shrink * _FLOOR_BAND_HZ[0], shrink * _FLOOR_BAND_HZ[1]
    rms_uv = 1e6 * spectrum.rms_v(amplitude.BAND_HZ)
    density = 1e9 * spectrum.density_v_rthz((low_hz, high_hz))
    floor = _median_nv_rthz(spectrum, floor_hz)
    if median(_median_nv_rthz(spectrum, (low_hz, high_hz))) > _FILTERED_RATIO * median(floor):
        found.doubts.append(
            f"The spectrum falls steeply before {floor_hz[0]:g} Hz, as after a low-pass filter, so "
            "the noise floor understates the amplifier's noise."
        )
    origin = recording.origin if isinstance(recording, FileRecording) else None
    result = InspectResult(
        simulated=recording.simulated,
        format=origin.format if origin else None,
        files=[str(file) for file in origin.files] if origin else [],
        rate_hz=rate_hz,
        duration_s=recording.duration_s,
        mains_hz=mains_hz,
        band_hz=(low_hz, high_hz),
        floor_band_hz=floor_hz,
        rms_uv=median(rms_uv),
        density_nv_rthz=median(density),
        floor_nv_rthz=median(floor),
        channels=[
            ChannelLevels(name, rms_uv[i], density[i], floor[i], bad.get(i))
            for i, name in enumerate(recording.channel_names)
        ],
        positions_mm=recording.positions_mm,
        left_out=origin.left_out if origin else {},
        classes=_classes(recording, found),
        spectrum=_spectrum_range(spectrum, good),
        epochs=_epochs(recording, found),
        doubts=found.doubts,
        notes=recording.notes,
    )
    return result, found.keys


def _mains_hz(recording: Recording, spectrum: Spectrum, found: _Findings) -> float | None:
    seen_hz, stated_hz = find_mains_hz(spectrum), recording.mains_hz
    if seen_hz and stated_hz and seen_hz != stated_hz:
        found.doubts.append(
            f"The mains is stated as {stated_hz:g} Hz, but the spectrum has a line at {seen_hz:g} "
            "Hz. Either that statement or the sampling rate is wrong."
        )
        found.keys["features.mains_hz"] = seen_hz
        return seen_hz
    return stated_hz or seen_hz


def _median_nv_rthz(spectrum: Spectrum, band_hz: tuple[float, float]) -> Floats:
    """Return each channel's median density, which harmonics of the mains do not raise."""
    apart_hz = abs(spectrum.frequencies_hz - np.mean(band_hz))
    inside = apart_hz <= max(np.ptp(band_hz) / 2, apart_hz.min())
    return 1e9 * np.sqrt(np.median(spectrum.power_v2_hz[inside], axis=0))


def _spectrum_range(spectrum: Spectrum, channels: list[int]) -> SpectrumRange:
    shown = (spectrum.frequencies_hz > 0) & (spectrum.frequencies_hz <= _MAX_PLOTTED_HZ)
    densities = 1e9 * np.sqrt(np.nan_to_num(spectrum.power_v2_hz[shown][:, channels]))
    return SpectrumRange(spectrum.frequencies_hz[shown], *np.quantile(densities, [0, 0.5, 1], 1))


def _epochs(recording: Recording, found: _Findings) -> EpochSummary | None:
    if not recording.epochs:
        return None
    starts, stops, starts_s = np.array(recording.epochs).T
    lengths_s = (stops - starts) / recording.rate_hz
    first_s, last_s = float(starts_s.max()), round(float((starts_s + lengths_s).min()), 9)
    if first_s >= last_s:
        found.doubts.append(
            "No time from the event lies in every trial. Check the trials' start_s, which is the "
            "first sample's time from the trial's own event."
        )
    elif last_s <= 0:
        found.doubts.append(
            f"A trial ends at {last_s:g} s, before its event. If that is not meant, check "
            "data.start_s, which is in seconds, and data.axes."
        )
    common_s = (first_s, last_s) if first_s < last_s else None
    return EpochSummary(len(starts), float(lengths_s.min()), float(lengths_s.max()), common_s)


def _classes(recording: Recording, found: _Findings) -> list[LabelCount]:
    durations_s = defaultdict(list)
    for event in recording.events:
        durations_s[event.label].append(event.duration_s)
    counts = {label: len(each) for label, each in sorted(durations_s.items())}
    trials = [label for label in counts if label.lower() != "rest"]
    enough = [label for label in trials if counts[label] >= MIN_TRIALS]
    if not trials and recording.epochs:
        found.doubts.append(
            "The trials have no labels, and a sweep needs them. Name a variable with data.labels, "
            "or a file of one label a trial with data.events."
        )
    elif not trials:
        found.doubts.append(
            "There are no labels, and a sweep needs them. Name a channel or stream with "
            "data.labels, or a table with data.events."
        )
    elif few := [label for label in trials if label not in enough]:
        found.doubts.append(
            f"Labels with fewer than {MIN_TRIALS} trials cannot be decoded: {listing(few)}."
        )
    if len(enough) == 1:
        found.keys["task"] = "detect"
        if np.median(durations_s[enough[0]]) < _MIN_MOVEMENT_S:
            found.doubts.append(
                "The events have no length. Set task.movement_s to how long a movement lasts; the "
                "command below assumes 1 s."
            )
            found.keys["task.movement_s"] = 1
    if 0 < len(enough) < len(trials):
        found.keys["task.classes"] = enough
    return [
        LabelCount(label, count, float(np.median(durations_s[label])))
        for label, count in counts.items()
    ]
