"""A data line and its first-order incremental ΔΣ converter: cycle by cycle, and in closed form."""

import math
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices, Volts
from bci.dsp.gaussian import Gaussian
from bci.dsp.jit import kernel, loop_kernel
from bci.dsp.noise import WhiteNoise
from frontends.budget import noise_efficiency_factor
from frontends.conditions import Setup
from frontends.tft_mux.offset_loop import (
    DAC,
    DRIFT,
    LoopConstants,
    OffsetLoop,
    drifted_s,
    track_offsets,
)
from frontends.tft_mux.parameters import TftMuxParameters
from frontends.tft_mux.sites import Sites

_RUN_VALUES = 1 << 17


class Conversion(NamedTuple):
    """The timing and scale of one slot."""

    cycle_s: float
    n_reset: int
    n_integrated: int
    level_v: float
    top_level: int

    @staticmethod
    def of(device: TftMuxParameters) -> "Conversion":
        """Return those of this device."""
        top_level = 2 ** (int(device.quantiser_bits) - 1) - 1
        return Conversion(
            cycle_s=device._cycle_s,
            n_reset=int(device.reset_cycles),
            n_integrated=int(device.oversampling - device.reset_cycles),
            level_v=device.input_range_v / top_level,
            top_level=top_level,
        )

    @property
    def step_v(self) -> float:
        """One step of the result."""
        return self.level_v / self.n_integrated

    @property
    def word_bits(self) -> int:
        """The bits that hold a result."""
        return (2 * self.top_level * self.n_integrated).bit_length()


class Line:
    """Each site's turn on the data line, in closed form.

    Attributes:
        crosstalk: The share of the previous row that incomplete settling leaves in a conversion.
    """

    def __init__(self, device: TftMuxParameters, sites: Sites) -> None:
        self.conversion = slot = Conversion.of(device)
        self._previous = sites.previous
        # RC settling of the line: the error after one cycle is exp(-T/τ) of a step.
        cycle_taus = slot.cycle_s / (sites.series_ohm * sites.line_f)
        self._decay = np.exp(-cycle_taus)
        self._mean_decay = -np.expm1(-cycle_taus) / cycle_taus  # Averaged over the cycle.
        window_taus = cycle_taus * slot.n_integrated
        self.crosstalk = self._decay**slot.n_reset * -np.expm1(-window_taus) / window_taus
        amplifier_v_rthz = device.amplifier_nef / noise_efficiency_factor(1, device.line_bias_a)
        densities = np.array([sites.white_v_rthz, amplifier_v_rthz * sites.readout_scale])
        self._cycle_noise_v = densities / math.sqrt(2 * slot.cycle_s)

    def variances_v2(self) -> tuple[Floats, Floats, Floats]:
        """Return a conversion's variance from the array, from the amplifier and from rounding."""
        slot, decay = self.conversion, self._decay
        source_v2, amplifier_v2 = self._cycle_noise_v**2
        # Going backward, `later` sums what the coming cycles integrate of a volt left on the line.
        squares, later = np.zeros((2, len(decay)))
        for cycle in reversed(range(slot.n_reset + slot.n_integrated)):
            counted = cycle >= slot.n_reset
            squares += (counted * (1 - self._mean_decay) + (1 - decay) * later) ** 2
            later = counted * self._mean_decay + decay * later
        ktc_v2 = source_v2 * (1 - decay) / (1 + decay)  # kT/C, where the line is slow.
        return (
            source_v2 * squares / slot.n_integrated**2 + self.crosstalk**2 * ktc_v2[self._previous],
            amplifier_v2 / slot.n_integrated,
            np.full(len(decay), slot.step_v**2 / 12),
        )


class _Converter(Line):
    """What both fidelities share: the line, and the offset loop around the converter."""

    def __init__(self, device: TftMuxParameters, sites: Sites, loop: OffsetLoop) -> None:
        super().__init__(device, sites)
        self._loop, self._n_frames = loop, 0

    def settle(self, level_v: Floats) -> None:
        """Start with the sites at these levels, and their offsets cancelled."""
        self._loop.acquire(level_v + self.crosstalk * (level_v[self._previous] - level_v))


class CircuitConverter(_Converter):
    """Switches each site onto its line in turn, and runs the modulator with noise in each cycle."""

    def __init__(
        self, device: TftMuxParameters, sites: Sites, loop: OffsetLoop, setup: Setup
    ) -> None:
        super().__init__(device, sites, loop)
        self._gaussian = Gaussian(setup.noise_rng("modulator"))
        self._line = np.arange(setup.n_channels) // device.mux_ratio
        self._line_v = np.zeros(self._line[-1] + 1)
        self._n_draws = 2 * device.oversampling

    def settle(self, level_v: Floats) -> None:
        """Also leave each line where its last row put it."""
        super().settle(level_v)
        self._line_v[self._line] = level_v

    def process(self, frames: Volts) -> Volts:
        """Take each site's volts in its own slot, and return the conversions."""
        out = np.empty_like(frames)
        n_run = max(1, _RUN_VALUES // (frames.shape[1] * self._n_draws))
        wiring = (self._line, self._line_v, self._decay, self._mean_decay, self._cycle_noise_v)
        for start in range(0, len(frames), n_run):
            run = frames[start : start + n_run]
            noise = self._gaussian.draw(run.size, self._n_draws)
            loop = (self._loop.state, self._loop.constants, self._n_frames)
            _modulate(run, noise, *wiring, self.conversion, *loop, out[start : start + n_run])
            self._n_frames += len(run)
        return out


@kernel
def _modulate(
    frames: Floats,
    noise: Floats,
    line: Indices,
    line_v: Floats,
    decay: Floats,
    mean_decay: Floats,
    noise_v: Floats,
    slot: Conversion,
    state: Floats,
    constants: LoopConstants,
    first_frame: int,
    out: Floats,
) -> None:
    n_channels, top, per_volt = frames.shape[1], float(slot.top_level), 1 / slot.level_v
    residue_v = np.empty(n_channels)
    for frame in range(len(frames)):
        elapsed_s = drifted_s(first_frame + frame, constants)
        for c in range(n_channels):
            draws = noise[frame * n_channels + c]
            cancelled_v = state[DAC, c] - state[DRIFT, c] * elapsed_s
            on_line_v, integrator, total = line_v[line[c]], 0.0, 0.0
            for cycle in range(slot.n_reset + slot.n_integrated):
                source_v = frames[frame, c] + noise_v[0, c] * draws[2 * cycle]
                error_v = on_line_v - source_v
                on_line_v = source_v + decay[c] * error_v
                if cycle >= slot.n_reset:
                    input_v = (
                        source_v + mean_decay[c] * error_v + noise_v[1, c] * draws[2 * cycle + 1]
                    )
                    integrator += (input_v - cancelled_v) * per_volt
                    level = min(max(np.rint(integrator), -top), top)
                    integrator -= level
                    total += level
            line_v[line[c]] = on_line_v
            residue_v[c] = total * slot.level_v / slot.n_integrated
        track_offsets(residue_v, state, constants, out[frame])


class FastConverter(_Converter):
    """The same in closed form: a share of the row before, and the variance of one conversion."""

    def __init__(
        self, device: TftMuxParameters, sites: Sites, loop: OffsetLoop, setup: Setup
    ) -> None:
        super().__init__(device, sites, loop)
        array_v2, amplifier_v2, quantisation_v2 = self.variances_v2()
        variance_v2, self._step_v = array_v2 + amplifier_v2, 0.0
        if math.sqrt(np.median(variance_v2)) >= self.conversion.step_v:
            variance_v2 += quantisation_v2  # Noise of a step or more makes rounding white.
        else:
            # At a lower rate, a step finer by the root of the ratio leaves the same density.
            self._step_v = self.conversion.step_v * math.sqrt(setup.rate_hz / device.site_rate_hz)
        # Conversions are independent, so their variance lies flat over half the site's rate.
        density_v_rthz = np.sqrt(variance_v2 / (device.site_rate_hz / 2))
        rng = setup.noise_rng("conversion")
        self._noise = WhiteNoise(density_v_rthz, setup.rate_hz, setup.n_channels, rng)

    def process(self, frames: Volts) -> Volts:
        """Take each site's volts, and return the conversions."""
        out = self._noise.draw(len(frames))
        loop = (self._loop.state, self._loop.constants, self._n_frames)
        _convert(
            frames, self._previous, self.crosstalk, self._step_v, *loop, out, np.empty(out.shape[1])
        )
        self._n_frames += len(frames)
        return out


@loop_kernel
def _convert(
    frames: Floats,
    previous: Indices,
    crosstalk: Floats,
    step_v: float,
    state: Floats,
    constants: LoopConstants,
    first_frame: int,
    out: Floats,
    residue_v: Floats,
) -> None:
    """Replace the noise in `out` by the output, rounded to `step_v` unless that is zero."""
    limit_v = constants.full_scale_v
    for frame in range(len(frames)):
        elapsed_s = drifted_s(first_frame + frame, constants)
        for c in range(len(residue_v)):
            residue_v[c] = frames[frame, np.uint64(previous[c])]
        for c in range(len(residue_v)):
            volts = frames[frame, c] + crosstalk[c] * (residue_v[c] - frames[frame, c])
            volts += out[frame, c] + state[DRIFT, c] * elapsed_s - state[DAC, c]
            if step_v:
                volts = np.rint(volts / step_v) * step_v
            residue_v[c] = min(max(volts, -limit_v), limit_v)
        track_offsets(residue_v, state, constants, out[frame])
