"""The same path in one step a sample, at any rate up to a site's own."""

import math

import numpy as np

from bci.core.arrays import Floats, Indices, Volts, as_block
from bci.dsp.jit import loop_kernel
from bci.dsp.noise import ColouredNoise, WhiteNoise
from bci.dsp.series import Series
from frontends.blocks.leak import Leak
from frontends.blocks.lowpass import droop_filter
from frontends.blocks.shift import Shift
from frontends.blocks.spectrum_noise import SpectrumNoise
from frontends.conditions import Setup
from frontends.neurobus import spectra
from frontends.neurobus.chips import Chips, Electrodes, source_noise
from frontends.neurobus.converter import LOWEST_HZ, Converter
from frontends.neurobus.modulator import Loop
from frontends.neurobus.parameters import NeuroBusParameters

_MIN_TONE_V = 1e-8
# At u full scales a one-bit loop's error has a mean of about this times u, in counts. Mean and
# deviation both grow as 1 / (1 - u²), until a conversion is too short for any wider swing.
_MEAN_ERROR = 0.35
_MIN_HEADROOM = 0.015


@loop_kernel
def _convert(
    volts: Volts,
    added: Volts,
    quantisation: Volts,
    loop: Loop,
    gain: Floats,
    chopped_v: Floats,
    leaked_v: Floats,
    servo_v: Floats,
    servo_lead: float,
) -> None:
    """Overwrite `added`, the noise and tones, with the converters' output.

    The filter removes `chopped_v`, the input stage's offset, but the loop must still carry it.
    `leaked_v` is the offset that gets through the notches' floor.
    A sample that stands for many conversions already sees `servo_lead` of the servo's next step.
    """
    per_v2, gain_error = 1 / loop.full_scale_v**2, 8 * _MEAN_ERROR / loop.n_ticks**2
    for sample in range(len(volts)):
        row, out, error = volts[sample], added[sample], quantisation[sample]
        for c in range(len(gain)):
            residue = min(max(row[c] - servo_v[c], -loop.bend_v), loop.bend_v)
            bent = residue * (1 - loop.cubic_per_v2 * residue * residue)
            level = gain[c] * (bent + out[c] + leaked_v[c])
            carried = level - chopped_v[c]
            level += (error[c] + gain_error * level) / max(1 - per_v2 * carried**2, _MIN_HEADROOM)
            level = min(max(level, -loop.full_scale_v), loop.full_scale_v)
            moved = servo_v[c] + loop.servo_share * level
            moved = min(max(moved, -loop.servo_range_v), loop.servo_range_v)
            out[c] = level - servo_lead * (moved - servo_v[c])
            servo_v[c] = moved


class _Tones:
    """The aliases of the chopper and the supply, where the rate holds them.

    Attributes:
        offset_v: What falls at 0 Hz on each site. `add_to` leaves it out.
    """

    def __init__(self, device: NeuroBusParameters, chips: Chips, setup: Setup) -> None:
        tones = spectra.site_tones(device, chips.offset_v[chips.of_channel], chips.turn)
        self.offset_v = tones.pop(0, np.zeros(setup.n_channels)).imag.copy()
        self._tones = [
            (alias_hz / setup.rate_hz, phasors_v)
            for alias_hz, phasors_v in tones.items()
            if alias_hz <= setup.rate_hz / 2 and abs(phasors_v).max() > _MIN_TONE_V
        ]
        self._n_seen = 0

    def add_to(self, block: Volts) -> Volts:
        """Add the next samples of every tone in place."""
        for cycles, phasors_v in self._tones:
            phases = 2 * math.pi * cycles * (self._n_seen + np.arange(len(block)))[:, None]
            block += np.sin(phases) * phasors_v.real + np.cos(phases) * phasors_v.imag
        self._n_seen += len(block)
        return block


class _ChipNoise:
    """The chips' noise at each site. Multiplexed sites share their chip's slow flicker noise."""

    def __init__(self, device: NeuroBusParameters, chips: Chips, setup: Setup) -> None:
        total = spectra.chip_noise(device)
        self._shared, self._of_channel = None, chips.of_channel
        if device.mux_ratio > 1:
            shared, rng = spectra.shared_noise(device), setup.noise_rng("shared")
            self._shared = ColouredNoise(
                shared, setup.rate_hz, chips.n_chips, rng, lowest_hz=LOWEST_HZ
            )

        def own(hz: Floats) -> Floats:
            return np.sqrt(total(hz) ** 2 - shared(hz) ** 2) if self._shared else total(hz)

        given = own, setup.rate_hz, setup.n_channels, setup.noise_rng("chip")
        # A chopper off the notch leaves a peak, which needs a spectrum.
        is_peaked = device.chopping and not spectra.is_on_notch(device, device._chopper_hz)
        self._own = (
            SpectrumNoise(*given) if is_peaked else ColouredNoise(*given, lowest_hz=LOWEST_HZ)
        )

    def draw(self, n_samples: int) -> Volts:
        """Return the next samples."""
        noise = self._own.draw(n_samples)
        if self._shared:
            noise += self._shared.draw(n_samples).take(self._of_channel, axis=1)
        return noise


class FastPath:
    """Droop, servo, distortion and overload on the signal; closed forms for all noise."""

    def __init__(self, device: NeuroBusParameters, setup: Setup) -> None:
        rate_hz, n_channels = setup.rate_hz, setup.n_channels
        self._chips = chips = Chips(device, setup)
        self.counts = chips.counts
        self._converter = converter = Converter.of(device)
        self._window = droop_filter(converter.gain, rate_hz, n_channels)
        if device.mux_ratio > 1 and not device.correct_skew:
            self._window = Series(self._window, Shift(chips.turn * rate_hz / converter.rate_hz))
        self._electrodes = None
        if device._disc_um is not None:
            density = spectra.folded(device, source_noise(device))
            self._electrodes = Electrodes(device, setup, density)
        self._leak = Leak(setup, device.cmrr_db, device.psrr_db)
        self._noise, self._tones = _ChipNoise(device, chips, setup), _Tones(device, chips, setup)
        self._quantisation = WhiteNoise(
            converter.quantisation_v / math.sqrt(device.output_rate_hz / 2),
            rate_hz,
            n_channels,
            setup.noise_rng("quantisation"),
        )
        self._loop, self._gain = Loop.of(device, rate_hz), chips.gain[chips.of_channel]
        offset_v = chips.offset_v[chips.of_channel]
        self._chopped_v = offset_v * device.chopping
        self._standing_v = offset_v - self._chopped_v
        self._servo_v: Floats | None = None
        self._n_turns, self._rounds_a_sample = device.mux_ratio, device.output_rate_hz / rate_hz
        self._n_out = self._n_rounds = 0

    def process(self, block: Volts) -> Volts:
        """Return the samples that this block completes."""
        block = as_block(block, len(self._gain))
        if len(block) == 0:
            return block
        if self._servo_v is None:
            level_v = self._electrodes.settle(block[0]) if self._electrodes else block[0]
            limit_v = self._loop.servo_range_v
            self._servo_v = np.clip(level_v + self._standing_v, -limit_v, limit_v)
        volts = self._window.process(block)
        if self._electrodes:
            volts = self._electrodes.process(volts)
        if self._standing_v.any():
            volts = volts + self._standing_v.astype(np.float32)
        out = self._tones.add_to(self._noise.draw(len(volts)))
        quantisation = self._quantisation.draw(len(volts))
        volts = self._leak.process(volts)
        servo = self._servo_v, (1 - 1 / self._rounds_a_sample) / 2
        offsets_v = self._chopped_v, self._tones.offset_v
        _convert(volts, out, quantisation, self._loop, self._gain, *offsets_v, *servo)
        self._chips.count_overloads(out)
        self._add_bit_errors(out)
        return out

    def _add_bit_errors(self, out: Volts) -> None:
        """Flip the bits that the chain would. At a lower rate a wrong word keeps its area."""
        chips, first_round, first_out = self._chips, self._n_rounds, self._n_out
        self._n_out += len(out)
        self._n_rounds = self._rounds_before(np.array(self._n_out)).item()
        damage = chips.bus.damage((self._n_rounds - first_round) * self._n_turns)
        if len(damage) == 0:
            return
        frame, chip, mask = damage.T
        rounds, turn = np.divmod(frame, self._n_turns)
        ends = self._rounds_before(first_out + 1 + np.arange(len(out)))
        row = np.searchsorted(ends, first_round + rounds, side="right")
        channel = chip * self._n_turns + turn
        row, channel, mask = (each[channel < out.shape[1]] for each in (row, channel, mask))
        words = self._converter.words(self._converter.counts(out[row, channel]))
        jump_v = self._converter.volts(words ^ mask) - self._converter.volts(words)
        np.add.at(out, (row, channel), jump_v / np.float32(self._rounds_a_sample))
        chips.n_damaged += len(row)

    def _rounds_before(self, samples: Indices) -> Indices:
        """Return how many rounds of the multiplexer lie nearer to an earlier sample."""
        return np.maximum(np.ceil((samples - 0.5) * self._rounds_a_sample), 0).astype(np.int64)
