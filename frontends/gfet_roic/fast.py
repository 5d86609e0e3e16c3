"""`fast` fidelity: the same transfer curves and network, with the scan's noise in closed form."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci.core.arrays import Floats, Indices, Volts
from bci.dsp.gaussian import Gaussian
from bci.dsp.jit import loop_kernel
from frontends.blocks.shift import Shift
from frontends.gfet_roic.noise import flicker_noise
from frontends.gfet_roic.sensors import conductance_in_kernel
from frontends.gfet_roic.small_signal import SmallSignal

_F = np.float32
# From this rate up, flicker noise is drawn for every fourth sample and held in between.
_HOLD_FROM_HZ, _HOLD = 8000.0, 4
# A faster scan skews a column by under 5° at 125 Hz, and interpolating would double the cost.
_SKEW_BELOW_HZ = 5000.0


class _Sites(NamedTuple):
    """One value a site. Gains are in LSB a siemens; the first six cover whole rows."""

    rest_lsb: Floats
    own: Floats
    row: Floats
    column: Floats
    array: Floats
    rest_s: Floats
    noise_lsb: Floats
    zero_code: Floats
    volts_per_code: Floats


class _Chain(NamedTuple):
    """What all sites share. The converter's mean error over a segment is `error_lsb`."""

    width: int
    hold: int
    step_s: float
    memory: np.float32
    top_lsb: np.float32
    points_per_lsb: np.float32
    error_lsb: Floats


@loop_kernel
def _read(
    volts: Floats,
    flicker_v: Floats,
    out: Floats,
    first: int,
    curves: Floats,
    sites: _Sites,
    chain: _Chain,
    n_clipped: Indices,
    scratch: Floats,
    point: NDArray[np.uint32],
) -> None:
    """Turn `out` from unit white noise into the output, for samples from number `first` on."""
    n_sites, n_padded, width = volts.shape[1], len(sites.own), chain.width
    bias, puddle, mean, skew, contact = curves[0], curves[1], curves[2], curves[3], curves[4]
    drift, error, wrap = curves[5], chain.error_lsb, np.uint32(len(chain.error_lsb) - 2)
    rest_lsb, own, row, column, array, rest_s, noise_lsb, zero_code, volts_per_code = sites
    change, level, before = scratch[0], scratch[1], scratch[2]
    row_sum, column_sum, sums, share = scratch[3], scratch[4], scratch[5], scratch[6]
    step, one = np.uint64(width), np.uint64(1)
    for k in range(len(volts)):
        given, result, time_s = volts[k], out[k], _F((first + k) * chain.step_s)
        slow = flicker_v[(first + k) // chain.hold - first // chain.hold]
        for i in range(n_sites):
            past_v = bias[i] + (given[i] + slow[i] - drift[i] * time_s)
            now_s = conductance_in_kernel(past_v, puddle[i], mean[i], skew[i], contact[i])
            change[i] = now_s - rest_s[i]

        for i in range(width):
            sums[i] = 0
        total = _F(0)
        for r in range(n_padded // width):
            start, in_row = np.uint64(r * width), _F(0)
            for c in range(step):
                in_row += change[start + c]
            for c in range(step):
                sums[c] += change[start + c]
                row_sum[start + c] = in_row
            total += in_row
        for r in range(n_padded // width):
            start = np.uint64(r * width)
            for c in range(step):
                column_sum[start + c] = sums[c]
        for i in range(n_padded):
            leak = row[i] * row_sum[i] + column[i] * column_sum[i] + array[i] * total
            level[i] = own[i] * change[i] + leak

        for j in range(np.uint64(n_padded - 1)):
            before[j + one] = level[j]
        for r in range(n_padded // width):
            before[r * width] = level[r * width + width - 1]
        for i in range(n_sites):
            lsb = rest_lsb[i] + (level[i] + chain.memory * before[i] + noise_lsb[i] * result[i])
            level[i] = min(max(lsb, _F(0)), chain.top_lsb)
            n_clipped[i] += level[i] != lsb
        for i in range(n_sites):
            position = level[i] * chain.points_per_lsb
            point[i] = np.uint32(np.int32(position)) & wrap
            share[i] = position - _F(np.int32(position))
        for i in range(n_sites):
            at = np.uint64(point[i])
            share[i] = error[at] + share[i] * (error[at + one] - error[at])
        for i in range(n_sites):
            result[i] = (level[i] - zero_code[i] + share[i]) * volts_per_code[i]


class FastChip:
    """Gives what the scan would leave below half of `rate_hz`."""

    def __init__(
        self, small: SmallSignal, rate_hz: float, rng: Callable[[str], np.random.Generator]
    ) -> None:
        point, chip, device = small.point, small.point.chip, small.point.device
        self._curves, self._n_done = point.curves(_F), 0
        self.n_clipped: Indices = np.zeros(point.n_sites, np.int64)
        frame_hz, hold = device.output_rate_hz, _HOLD if rate_hz >= _HOLD_FROM_HZ else 1

        own, before = chip.settling()
        flicker_v, lsb_per_v = small.flicker_v_rthz, small.lsb_per_v
        in_band = rate_hz / frame_hz
        # The noise above this rate is not drawn, but it still dithers the dead zones.
        dither_lsb = small.dither_lsb() * math.sqrt(1 - in_band)
        error_lsb = chip.converter.mean_error(dither_lsb)
        white_lsb2 = (small.total_lsb2() + chip.converter.error_variance(dither_lsb)) * in_band
        # Holding loses the flicker above the held rate; its power is put back as white.
        white_lsb2 += (flicker_v * lsb_per_v) ** 2 * math.log(hold)

        values = (
            small.rest_lsb,
            *small.couplings,
            point.sites_s[point.rows, point.columns],
            np.sqrt(white_lsb2),
            point.zero_code,
            point.volts_per_code,
        )
        self._sites = _Sites(*(np.array(each, _F).ravel() for each in values))
        self._chain = _Chain(
            width=point.width,
            hold=hold,
            step_s=1 / rate_hz,
            memory=_F(before / own),
            top_lsb=_F(chip.converter.n_codes),
            points_per_lsb=_F((len(error_lsb) - 1) / chip.converter.segment),
            error_lsb=error_lsb.astype(_F),
        )
        self._scratch = np.zeros((7, len(self._sites.own)), _F), np.empty(point.n_sites, np.uint32)
        self._white = Gaussian(rng("floor"))
        self._sensor_flicker = flicker_noise(flicker_v, rate_hz / hold, rng("sensors"))
        self._held_v: Volts = np.empty((0, point.n_sites), _F)

        self._skew = None
        if frame_hz < _SKEW_BELOW_HZ and point.width > 1:
            slots = np.arange(point.n_sites) % point.width - point.width // 2
            self._skew = Shift(slots * rate_hz / device.clock_hz)

        # Without double sampling, a row's sites share its preamplifier's flicker noise.
        self._preamp_flicker = None
        if not device.double_sampling:
            row_lsb = small.preamp_flicker_lsb()[:, 0]
            self._preamp_flicker = flicker_noise(row_lsb, rate_hz / hold, rng("preamplifier"))
            self._row_of = np.arange(point.n_sites) // point.width
            self._v_per_lsb = ((point.volts_per_code != 0) / lsb_per_v).astype(_F)

    def process(self, block: Volts) -> Volts:
        """Return the calibrated output for one block of gate volts."""
        if self._skew is not None:
            block = self._skew.process(block)
        out, flicker_v = self._white.draw(*block.shape), self._flicker(len(block))
        state = self._curves, self._sites, self._chain, self.n_clipped
        _read(np.ascontiguousarray(block), flicker_v, out, self._n_done, *state, *self._scratch)
        self._n_done += len(block)
        return out

    def _flicker(self, n_samples: int) -> Volts:
        """Return the rows of flicker noise that the next samples fall in."""
        hold, stop = self._chain.hold, self._n_done + n_samples
        n_new = -(-stop // hold) - -(-self._n_done // hold)
        rows_v = self._sensor_flicker.draw(n_new)
        if self._preamp_flicker is not None:
            rows_v += self._preamp_flicker.draw(n_new)[:, self._row_of] * self._v_per_lsb
        if len(self._held_v):
            rows_v = np.concatenate([self._held_v, rows_v])
        self._held_v = rows_v[len(rows_v) - bool(stop % hold) :].copy()
        return rows_v
