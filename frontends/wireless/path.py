"""The signal path of one or more recording units, and the account of a run."""

import math

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.errors import UserError
from bci.dsp.jit import loop_kernel
from frontends.blocks.limiter import Limiter
from frontends.conditions import Setup
from frontends.wireless import cost
from frontends.wireless.analog import Analog
from frontends.wireless.parameters import WirelessParameters
from frontends.wireless.telemetry import FATES, BitTrueTelemetry, Load, Telemetry

_STRATA = 8


@loop_kernel
def _round(
    volts: Volts, scales: Floats, offsets: Floats, step: np.float32, top: np.float32, levels: Volts
) -> None:
    for sample in range(len(volts)):
        for channel in range(volts.shape[1]):
            level = np.rint(volts[sample, channel] * scales[channel] + offsets[channel]) * step
            levels[sample, channel] = min(max(level, -top - np.float32(1)), top)


def _resting_levels(setup: Setup) -> Floats:
    """Return where between two codes each channel rests, by stratified sampling.

    In silence a channel's noise depends on this, and independent draws would make the median of a
    few channels a matter of luck.
    """
    shape = (math.ceil(setup.n_channels / _STRATA), _STRATA)
    drawn = setup.chip_rng("level").uniform(-0.5, 0.5, shape)
    ranks = abs(drawn).argsort(axis=1).argsort(axis=1)
    return np.copysign((ranks + 0.5) / (2 * _STRATA), drawn).ravel()[: setup.n_channels]


class Converter:
    """Rounds to codes counted from mid-scale, with each channel's error of gain and level.

    Rounding noise spreads over the converter's whole band. At a lower rate, a step that is finer
    by the root of the ratio leaves the same density, and still rounds a quiet input as it should.
    """

    def __init__(self, device: WirelessParameters, rate_hz: float, setup: Setup) -> None:
        self._step = np.float32(math.sqrt(rate_hz / device.sample_rate_hz))
        self._top = np.float32(2 ** (device.converter_bits - 1) - 1)
        gains = setup.chip_rng("gain").normal(1, device.gain_spread, setup.n_channels)
        self._scales = (gains / (device.step_v * self._step)).astype(np.float32)
        self._offsets = _resting_levels(setup).astype(np.float32)

    def process(self, block: Volts) -> Volts:
        """Return the codes."""
        levels = np.empty_like(block)
        _round(block, self._scales, self._offsets, self._step, self._top, levels)
        return levels


class SignalPath:
    """Electrodes, amplifiers, converter, link and host."""

    def __init__(self, device: WirelessParameters, setup: Setup) -> None:
        self._device, self._n_channels, self._load = device, setup.n_channels, Load.of(device)
        bit_true, analog = device.fidelity == "circuit", Analog(device)
        rate_hz = device.sample_rate_hz if bit_true else setup.rate_hz
        self._analog = analog.circuit(setup) if bit_true else analog.equivalent(setup)
        self._limiter = Limiter(device.converter_range_v / device.gain, "WirelessEcog")
        self._converter = Converter(device, rate_hz, setup)
        link = BitTrueTelemetry if bit_true else Telemetry
        self._link = link(self._load, device.n_sites, rate_hz, setup)

    def process(self, block: Volts) -> Volts:
        """Carry one block from the electrodes to the host."""
        sampled = self._limiter.process(self._analog.process(block))
        received = self._link.process(self._converter.process(sampled))
        return received * np.float32(self._device.step_v)

    def counts(self) -> dict[str, int]:
        """Return the clipped samples, and the frames by what became of them."""
        frames = {f"{fate}_frames": self._link.tally[fate] for fate in FATES}
        return {"clipped_samples": self._limiter.n_clipped, **frames}

    def report(self) -> dict[str, float]:
        """Return what `WirelessEcog.measure_link` does, for the frames so far."""
        device, load, link, tally = self._device, self._load, self._link, self._link.tally
        if link.n_frames == 0:
            raise UserError(
                "The recording ends before the first frame is sent. Give a longer one, of a "
                "second or more."
            )
        usages, duration_s = link.transmitters.usage(), link.n_frames * load.frame_s
        n_frames = link.n_frames * len(usages)
        n_codes = link.n_frames * load.frame_samples * self._n_channels
        shares = cost.sites_by_device(device, self._n_channels)
        powers_w = [
            cost.power_w(device, n_sites, usage, duration_s)
            for n_sites, usage in zip(shares, usages, strict=True)
        ]
        return {
            "n_devices": len(usages),
            "saving": 1 - tally["payload_bits"] / (n_codes * load.code_bits),
            "escaped_share": tally["escapes"] / n_codes,
            "plain_frame_share": tally["plain_frames"] / n_frames,
            "data_rate_bit_s": 8 * tally["framed_bytes"] / duration_s,
            "busy_share": max(usage.busy_s for usage in usages) / duration_s,
            "airtime_share": max(usage.sending_s for usage in usages) / duration_s,
            "retries": round(sum(usage.n_tries - usage.n_packets for usage in usages)),
            "lost_share": 1 - tally["delivered"] / n_frames,
            **self.counts(),
            "mean_latency_s": link.total_latency_s / (tally["delivered"] or math.nan),
            "longest_latency_s": link.longest_latency_s or math.nan,
            "power_w": sum(powers_w),
            "battery_life_h": device._usable_wh / max(powers_w),
        }
