"""Refuse amplitudes that no cortex produces, since every noise figure depends on the unit."""

import math

import numpy as np

from bci.core.errors import UserError
from bci.core.recording import Recording
from bci.dsp.spectrum import Spectrum, welch_spectrum

BAND_HZ = (2.0, 200.0)
# Wide enough for any real recording, and narrow enough to catch a slip of a thousand.
_PLAUSIBLE_V = (0.5e-6, 5e-3)
_TYPICAL_V = 50e-6


def format_volts(volts: float) -> str:
    """Return a voltage with the prefix that suits it."""
    power = min(max(math.floor(math.log10(abs(volts)) / 3), -4), 1) if volts else 0
    return f"{volts / 1e3**power:.3g} {['p', 'n', 'µ', 'm', '', 'k'][power + 4]}V"


def mending_factor(spectrum: Spectrum) -> float | None:
    """Return the power of a thousand that makes an implausible level plausible, or else None."""
    level_v = _level_v(spectrum)
    if not level_v or _PLAUSIBLE_V[0] <= level_v <= _PLAUSIBLE_V[1]:
        return None
    return float(1e3 ** round(math.log10(_TYPICAL_V / level_v) / 3))


def rough_spectrum(recording: Recording) -> Spectrum:
    """Return a spectrum from a few segments: short ones, if gaps leave no whole second."""
    for segment_s in (1.0, 0.1, 0.02):
        spectrum = welch_spectrum(recording, segment_s, max_segments=30)
        if not np.isnan(spectrum.power_v2_hz).all():
            break
    return spectrum


def check_amplitude(spectrum: Spectrum, scale: float = 1.0) -> None:
    """Refuse a spectrum whose median live channel is implausible; `scale` was already applied."""
    if np.isnan(spectrum.power_v2_hz).all():
        raise UserError(
            "Every stretch that was measured has too many lost samples for the amplitude to be "
            "checked. Choose other channels with data.channels, or add data.check_amplitude=false."
        )
    if not (level_v := _level_v(spectrum)):
        raise UserError("Every channel is flat or lost. Choose others with data.channels.")
    if (factor := mending_factor(spectrum)) is None:
        return
    wanted = f"{scale * factor:.6g}".replace("e-0", "e-").replace("e+0", "e")
    raise UserError(
        f"The signal measures {format_volts(level_v)} rms, and cortex gives about 10 to 500 µV, so "
        f"its unit is wrong. With data.scale={wanted} it is {format_volts(level_v * factor)}. "
        "Check that against your amplifier, since every noise figure depends on the unit."
    )


def _level_v(spectrum: Spectrum) -> float:
    levels_v = spectrum.rms_v(BAND_HZ)
    return float(np.median(levels_v[levels_v > 0])) if (levels_v > 0).any() else 0.0
