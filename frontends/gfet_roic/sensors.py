"""Solution-gated graphene transistors in their linear region."""

from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats
from bci.dsp.jit import inline_kernel
from frontends.gfet_roic.parameters import GfetParameters

DAY_S = 86_400.0
# A damaged channel keeps up to this share of its conductance.
_MAX_LEFT_OF_DEAD = 0.1


def conductance(
    past_neutral_v: Floats, puddle_v: Floats, mean_s_v: Floats, skew_s_v: Floats, contact: Floats
) -> Floats:
    """Return siemens from drain to source: an ambipolar channel in series with `contact` ohms.

    Far from the neutrality point the channel rises by `mean_s_v + skew_s_v` a volt with holes, and
    by `mean_s_v - skew_s_v` with electrons. Charge puddles round off the minimum.
    """
    carriers_v = np.sqrt(past_neutral_v * past_neutral_v + puddle_v * puddle_v)
    channel_s = mean_s_v * carriers_v - skew_s_v * past_neutral_v
    return channel_s / (np.float32(1) + contact * channel_s)


conductance_in_kernel = inline_kernel(conductance)


class Sensors(NamedTuple):
    """What each transistor is made of; every field has one value a site."""

    neutral_v: Floats
    puddle_v: Floats
    mean_s_v: Floats
    skew_s_v: Floats
    contact_ohm: Floats
    drift_v_s: Floats
    flicker_v_rthz: Floats

    def conductance_s(self, gate_v: Floats | float) -> Floats:
        """Return each transistor's conductance, as it is at calibration."""
        return conductance(
            gate_v - self.neutral_v, self.puddle_v, self.mean_s_v, self.skew_s_v, self.contact_ohm
        )

    def slope_s_v(self, gate_v: Floats | float) -> Floats:
        """Return the transconductance for each volt of drain bias."""
        return (self.conductance_s(gate_v + 1e-5) - self.conductance_s(gate_v - 1e-5)) / 2e-5


def make_sensors(device: GfetParameters, rng: np.random.Generator | None) -> Sensors:
    """Draw one probe, or with no generator return the one typical transistor."""
    if rng is None:
        normal, health = np.zeros((5, 1, 1)), np.ones((1, 1))
    else:
        shape = (device.n_rows, device.n_columns)
        normal = rng.standard_normal((5, *shape))
        dead = rng.random(shape) < device.dead_fraction
        health = np.where(dead, rng.uniform(0, _MAX_LEFT_OF_DEAD, shape), 1.0)
    holes_s_v = device.channel_s_v * np.exp(device.channel_spread * normal[0]) * health
    return Sensors(
        neutral_v=device.neutral_point_v + device.neutral_spread_v * normal[1],
        puddle_v=np.full_like(health, device.puddle_v),
        mean_s_v=holes_s_v * (1 + device.electron_ratio) / 2,
        skew_s_v=holes_s_v * (1 - device.electron_ratio) / 2,
        contact_ohm=device.contact_ohm * np.exp(device.contact_spread * normal[2]),
        drift_v_s=device.drift_v_day / DAY_S * (1 + device.drift_spread * normal[3]),
        flicker_v_rthz=1e-9 * device.flicker_nv_rthz * np.exp(device.flicker_spread * normal[4]),
    )
