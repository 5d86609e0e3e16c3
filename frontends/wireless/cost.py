"""Power, battery life and the load that a design plans for."""

import math

from frontends.wireless.parameters import WirelessParameters
from frontends.wireless.radio import Usage
from frontends.wireless.telemetry import Load


def sites_by_device(device: WirelessParameters, n_channels: int) -> list[int]:
    """Return how many of the channels each device records."""
    return [min(device.n_sites, n_channels - at) for at in range(0, n_channels, device.n_sites)]


def planned_frame_bytes(device: WirelessParameters, n_sites: int) -> int:
    """Return the mean frame for differences of `difference_rms_v`."""
    rms_codes = math.hypot(device.difference_rms_v / device.step_v, device.converter_noise_codes)
    return Load.of(device).expected_frame_bytes(n_sites, rms_codes)


def power_w(device: WirelessParameters, n_sites: int, usage: Usage, duration_s: float) -> float:
    """Return the power of one device whose radio does this much in this time."""
    radio_a = Load.of(device).radio.current_a(usage, duration_s)
    channels_a = n_sites * (device.amplifier_a + device.converter_a)
    return device.supply_v * (channels_a + device.controller_a + radio_a)
