"""The graphene array and its readout chip.

    gate -> transistors -> resistor network -> offset DAC -> transimpedance -> double sampling
         -> gain -> SAR converter -> demultiplexing -> calibration -> volts

`circuit.CircuitChip.process` and `fast.FastChip.process` each follow this path.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bci.core.datasheet import Budget
from bci.core.errors import require_count
from bci.core.protocols import Stage
from frontends.conditions import Setup
from frontends.gfet_roic.calibration import SWEEP_V, Calibration
from frontends.gfet_roic.headstage import Headstage, calibrated
from frontends.gfet_roic.parameters import CLOCKS_PER_SAMPLE, GfetParameters
from frontends.gfet_roic.sensors import make_sensors

_BITS_PER_WORD = 16  # Four rows at 422 kS/s fill a line of 27 Mbit/s.
_PAPER_SLOT_HZ = 13.5e6 / CLOCKS_PER_SAMPLE
_SUPPLY_V = 1.8


@dataclass(frozen=True, kw_only=True)
class GfetRoic(GfetParameters):
    """Graphene transistors scanned by their drain bias (Cisneros-Fernández et al., 2021).

    Channels fill the region of interest row by row. A site that calibration screens out reads zero.
    """

    name: ClassVar[str] = "gfet_roic"
    _tick_s: ClassVar[float] = 20e-9

    def build(self, setup: Setup) -> Stage:
        """Return calibrated chips, enough for the channels."""
        return Headstage(self, setup)

    def calibration(self, chip: int = 0) -> Calibration:
        """Return what the four-step calibration found on the first chip, or on a further one."""
        return calibrated(self._as_calibrated(), require_count("chip", chip, minimum=0))[1]

    def budget(self, n_sites: int | None = None) -> Budget:
        """Return the cost of this many sites. Rows with none of them are switched off."""
        n_sites = self._n_sites() if n_sites is None else require_count("n_sites", n_sites)
        n_chips = math.ceil(n_sites / self._n_sites())
        n_powered = math.ceil(n_sites / self._n_scanned())
        speed = self.clock_hz / _PAPER_SLOT_HZ
        row_w = self.row_power_w * (1 + self.clocked_share * (speed - 1))

        typical = make_sensors(self, None)
        gate_v = self.gate_bias_v
        if gate_v is None:
            gate_v = SWEEP_V[np.argmax(abs(typical.slope_s_v(SWEEP_V)))]
        sensor_a = self.drain_bias_v * typical.conductance_s(gate_v).item()
        # Current flows for half of each slot: in every row's sensor, and each powered offset DAC.
        sensors_w = n_chips * self.n_rows * sensor_a * self.drain_bias_v / 2
        offset_w = sensor_a**2 * 0.7 * self.offset_unit_ohm / 2
        return Budget(
            n_sites=n_sites,
            power_w=n_powered * (row_w + offset_w) + sensors_w,
            area_mm2=n_chips * self.n_rows * self.row_area_mm2,
            on_tissue=False,
            n_wires=n_chips * (self.n_rows + self.n_columns),
            data_rate_bit_s=n_powered * self.clock_hz * _BITS_PER_WORD,
            band_hz=(1.0, 100.0),
            amplifier_power_w=row_w / self._n_scanned(),
            supply_v=_SUPPLY_V,
        )
