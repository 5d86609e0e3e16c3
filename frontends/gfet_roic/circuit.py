"""`circuit` fidelity: one step for each column slot, with its return-to-zero and signal phases."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices, Volts
from bci.dsp.gaussian import Gaussian
from bci.dsp.jit import kernel
from frontends.gfet_roic.converter import convert_in_kernel
from frontends.gfet_roic.noise import flicker_noise, folded_flicker
from frontends.gfet_roic.operating import OperatingPoint
from frontends.gfet_roic.sensors import conductance_in_kernel

# The network is solved by Gauss-Seidel iteration, down to this relative error.
_TOLERANCE = 1e-4


class _Array(NamedTuple):
    """The driven rows. The others are a fixed load and source on each column."""

    sites_s: Floats  # [row, column], overwritten in every slot
    rest_row_v: Floats  # [scanned column, row]
    others_s: Floats  # [column]
    others_a: Floats  # [scanned column, column]
    first_column: int
    drain_v: float
    row_ohm: float
    column_ohm: float
    n_passes: int


@kernel
def _scan(gates_v: Floats, first_slot: int, slot_s: float, curves: Floats, array: _Array) -> Floats:
    """Bias one column a slot, solve the network, and return the current out of each row."""
    sites_s, width = array.sites_s, len(array.rest_row_v)
    n_rows, n_columns = sites_s.shape
    bias, puddle, mean, skew, contact = curves[0], curves[1], curves[2], curves[3], curves[4]
    drift, driven_s = curves[5], np.empty(gates_v.shape[1])
    column_v, column_s, row_v = np.empty(n_columns), np.empty(n_columns), np.empty(n_rows)
    currents_a = np.empty((len(gates_v), n_rows))
    for k in range(len(gates_v)):
        selected, time_s = (first_slot + k) % width, (first_slot + k) * slot_s
        for i in range(len(driven_s)):
            past_v = bias[i] + gates_v[k, i] - drift[i] * time_s
            driven_s[i] = conductance_in_kernel(past_v, puddle[i], mean[i], skew[i], contact[i])
        for r in range(n_rows):
            row_v[r] = array.rest_row_v[selected, r]
            for c in range(min(width, len(driven_s) - r * width)):
                sites_s[r, np.uint64(array.first_column + c)] = driven_s[np.uint64(r * width + c)]
        for _ in range(array.n_passes):
            for c in range(n_columns):
                column_v[c], column_s[c] = array.others_a[selected, c], array.others_s[c]
            for r in range(n_rows):
                for c in range(n_columns):
                    column_v[c] += sites_s[r, c] * row_v[r]
                    column_s[c] += sites_s[r, c]
            for c in range(n_columns):
                drive_v = array.drain_v if c == array.first_column + selected else 0.0
                column_v[c] = drive_v + array.column_ohm * column_v[c]
                column_v[c] /= 1 + array.column_ohm * column_s[c]
            for r in range(n_rows):
                inflow_a = row_s = 0.0
                for c in range(n_columns):
                    inflow_a += sites_s[r, c] * column_v[c]
                    row_s += sites_s[r, c]
                currents_a[k, r] = inflow_a / (1 + array.row_ohm * row_s)
                row_v[r] = array.row_ohm * currents_a[k, r]
    return currents_a


@kernel
def _amplify(signal: Floats, noise: Floats, error: float, subtract: bool, state: Floats) -> None:
    """Correlated double sampling: settle to zero, then to the signal, and sample both."""
    for k in range(signal.shape[0]):
        for r in range(signal.shape[1]):
            at_zero = error * state[r] + (1 - error) * noise[2 * k, r]
            state[r] = error * at_zero + (1 - error) * (signal[k, r] + noise[2 * k + 1, r])
            signal[k, r] = state[r] - at_zero if subtract else state[r]


@kernel
def _digitise(levels: Floats, n_codes: float, segment: float, fine_weight: float) -> None:
    for k in range(levels.shape[0]):
        for r in range(levels.shape[1]):
            levels[k, r] = convert_in_kernel(levels[k, r], n_codes, segment, fine_weight)


class CircuitChip:
    """Takes gate volts at the slot rate, and returns one frame for each scan of the columns."""

    def __init__(self, point: OperatingPoint, rng: Callable[[str], np.random.Generator]) -> None:
        chip, device = point.chip, point.device
        self._point, self._curves, self._array = point, point.curves(np.float64), _array(point)
        self._slot, self._settling_error = 0, device._settling_error()
        self.n_clipped: Indices = np.zeros(point.n_sites, np.int64)

        slot_hz, bandwidth_hz = device.clock_hz, device.preamp_bandwidth_hz
        input_s = point.input_s[: point.n_rows, 0]
        # Only the noise above each source's own rate is folded by formula.
        self._sensor_noise = flicker_noise(
            point.driven(chip.sensors.flicker_v_rthz),
            slot_hz,
            rng("sensors"),
            folded_flicker(slot_hz, bandwidth_hz),
        )
        self._preamp_flicker = flicker_noise(
            1e-9 * device.preamp_flicker_nv_rthz * input_s,
            2 * slot_hz,
            rng("preamplifier"),
            folded_flicker(2 * slot_hz, bandwidth_hz),
        )
        # The preamplifier's pole is applied below, so it must not narrow this noise twice.
        unfiltered = (1 + self._settling_error) / (1 - self._settling_error)
        self._white_a = np.sqrt(np.add(*chip.sampled_white_a2(input_s)) * unfiltered)
        self._converter_lsb = math.sqrt(chip.converter_noise_lsb2(point.gain_step))
        self._white, self._converter = Gaussian(rng("thermal")), Gaussian(rng("capacitors"))
        self._preamp_a = np.zeros(point.n_rows)
        self._unframed = np.empty((0, point.n_rows))

    def process(self, block: Volts) -> Volts:
        """Carry one block from the gates to the calibrated, demultiplexed output."""
        if self._slot == 0:
            # Starting half a scan early centres the columns' sampling times on the frame's.
            block = np.concatenate([np.repeat(block[:1], self._point.width // 2, axis=0), block])
        gates_v = self._sensor_noise.process(block)
        slot_s = 1 / self._point.device.clock_hz
        rows_a = _scan(gates_v, self._slot, slot_s, self._curves, self._array)
        rows_a += self._point.offset_a.T[(self._slot + np.arange(len(block))) % self._point.width]
        self._slot += len(block)
        codes = self._demultiplex(self._convert(self._double_sample(rows_a)))
        return ((codes - self._point.zero_code) * self._point.volts_per_code).astype(np.float32)

    def _double_sample(self, rows_a: Floats) -> Floats:
        n_phases = 2 * len(rows_a)
        noise_a = self._white.draw(n_phases, self._point.n_rows) * self._white_a
        noise_a += self._preamp_flicker.draw(n_phases)
        _amplify(
            rows_a,
            noise_a,
            self._settling_error,
            self._point.device.double_sampling,
            self._preamp_a,
        )
        return rows_a

    def _convert(self, rows_a: Floats) -> Floats:
        levels = self._point.zero_lsb.T + self._point.lsb_per_a.T * rows_a
        levels += self._converter_lsb * self._converter.draw(*levels.shape)
        _digitise(levels, *self._point.chip.converter)
        return levels

    def _demultiplex(self, codes: Floats) -> Floats:
        point = self._point
        codes = np.concatenate([self._unframed, codes])
        n_frames = len(codes) // point.width
        self._unframed = codes[n_frames * point.width :]
        scans = codes[: n_frames * point.width].reshape(n_frames, point.width, point.n_rows)
        by_row = scans.swapaxes(1, 2).reshape(n_frames, point.n_rows * point.width)
        frames = by_row[:, : point.n_sites]
        self.n_clipped += ((frames == 0) | (frames == point.chip.converter.n_codes - 1)).sum(axis=0)
        return frames


def _array(point: OperatingPoint) -> _Array:
    device = point.device
    row_v = device.drain_bias_v * point.network.row_v[:, point.columns]
    others_s = point.sites_s.copy()
    others_s[point.rows] = 0
    loads = (
        device.row_track_ohm * point.sites_s.sum(axis=1).max(),
        device.column_track_ohm * point.sites_s.sum(axis=0).max(),
    )
    error_per_pass = max(math.prod(load / (1 + load) for load in loads), _TOLERANCE)
    return _Array(
        sites_s=point.sites_s[point.rows].copy(),
        rest_row_v=row_v[point.rows].T.copy(),
        others_s=others_s.sum(axis=0),
        others_a=row_v.T @ others_s,
        first_column=point.columns.start,
        drain_v=float(device.drain_bias_v),
        row_ohm=float(device.row_track_ohm),
        column_ohm=float(device.column_track_ohm),
        n_passes=math.ceil(math.log(_TOLERANCE) / math.log(error_per_pass)),
    )
