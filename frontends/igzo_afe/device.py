"""The a-IGZO amplifier's settings, its design laws and its signal path."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import constants

from bci.core.datasheet import Budget
from bci.core.errors import UserError, require_count
from bci.core.protocols import Stage
from bci.dsp.fir import Fir
from bci.dsp.series import Series
from frontends.base import FrontEnd
from frontends.blocks.gain import Gain
from frontends.blocks.leak import Leak
from frontends.blocks.limiter import Limiter
from frontends.blocks.lowpass import HighPass, LowPass, butterworth_poles_hz
from frontends.budget import ROOM_K
from frontends.conditions import Setup
from frontends.igzo_afe.amplifier import Amplifier
from frontends.igzo_afe.circuit import STEPS_PER_CHOP, ChoppedStage, WarmedUp
from frontends.igzo_afe.fast import equivalent_stage
from frontends.igzo_afe.multiplexer import SharedLine
from frontends.parameters import assumed, derived, fitted, reported

# The published design, at which every `nominal_` parameter holds.
_BIAS_A, _SUPPLY_V, _GAIN, _WIDTH_UM, _LENGTH_UM = 13e-6, 3.5, 8.0, 3000.0, 5.0

_KNEE = 1 / 3  # Past its range the amplifier gives this share more before it is fully saturated.
_WARM_UP_TIME_CONSTANTS = 14  # An offset of 150 mV has then settled to about 0.1 µV.
_SHARED_WIRES = 5  # Supply, ground, the reference electrode, and two phases of the chopper.


@dataclass(frozen=True, kw_only=True)
class IgzoAfe(FrontEnd):
    """A chopped thin-film amplifier with a low-pass filter (van Oosterhout et al., 2024).

    A `nominal_` parameter is a figure of the published design. The paper's equations carry it to
    the bias current, gain, supply and input pair that are set.
    """

    name: ClassVar[str] = "igzo_afe"
    _tick_s: ClassVar[float] = 20e-9

    bias_current_a: float = reported(
        _BIAS_A, "current of buffer and amplifier together, section 2.2", checked=(3e-6, 52e-6)
    )
    supply_v: float = reported(_SUPPLY_V, "supply, section 2.3")
    chopping: bool = reported(True, "whether the choppers run, figure 4")
    chop_hz: float = reported(16e3, "chopping rate, section 2.3", least=100, checked=(2e3, 64e3))
    capacitor_ratio: float = derived(
        _GAIN - 1, "A of equation 6, from the unchopped gain of 8 V/V", checked=(3, 15)
    )
    parasitic_ratio: float = assumed(
        0.0, "stray over bootstrap capacitance in equation 5; equation 6 neglects it", least=0
    )
    input_width_um: float = reported(
        _WIDTH_UM, "width of the input pair, section 2.2", checked=(1500, 6000)
    )
    input_length_um: float = reported(_LENGTH_UM, "length of the input pair, section 2.2")
    highpass_hz: float = reported(200.0, "lower corner, unchopped, section 2.3", least=1)
    lowpass_hz: float | None = reported(
        120.0,
        "corner of the on-chip filter, section 2.3; null for none",
        least=1,
        optional=True,
        checked=(60, 1000),
    )
    lowpass_order: int = assumed(2, "Butterworth; the paper's text gives no order", most=8)

    nominal_bandwidth_hz: float = reported(20e3, "upper corner, unchopped, section 2.3")
    nominal_corner_hz: float = reported(16e3, "corner of the 1/f noise, section 2.3", least=0)
    nominal_thermal_nv_rthz: float = fitted(
        43.6, "white part of the amplifier's noise, to 70 nV/√Hz when chopped"
    )
    nominal_offset_range_v: float = reported(0.15, "electrode offset tolerated, section 2.3")
    nominal_input_capacitance_f: float = derived(
        4.28e-12, "at each input, from 7.3 MΩ = 1 / (2 × 16 kHz × C)"
    )
    gamma: float = assumed(2.0, "γ of equation 3, as for a square-law transistor", least=1)
    dechopper_lag: float = fitted(
        0.39,
        "share of the amplifier's phase delay by which the de-chopper switches late, to the "
        "chopped gain of 5 V/V",
        least=0,
        most=1,
    )
    clock_capacitance_f: float = fitted(
        2.5e-12, "load on the chopper's clock, to the 0.5 µW from 13 µA × 3.5 V to 46 µW", least=0
    )
    amplifier_offset_v: float = assumed(
        5e-3, "rms input offset over sites, usual for a thin-film pair", least=0
    )
    cmrr_db: float = reported(67.0, "common-mode rejection at 70 Hz, section 2.3", least=0)
    psrr_db: float = reported(69.0, "supply rejection at 70 Hz, section 2.3", least=0)
    area_mm2: float = reported(1.3, "area of one channel, section 2.3")

    electrode_resistance_ohm: float = assumed(
        0.0, "in series with each input; none, as on the paper's bench", least=0
    )
    electrode_capacitance_f: float | None = assumed(
        None, "in series with each input; null for none, as on the paper's bench"
    )

    mux_ratio: int = assumed(1, "sites on one output line; 1 is the paper's chip", checked=(1, 64))
    mux_rate_hz: float = assumed(
        1000.0, "scans a second, moved to the nearest whole fraction of chop_hz", least=10
    )
    mux_settling_s: float = assumed(
        1e-6, "time constant of a line: a 20 kΩ switch into 50 pF", least=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        bandwidth_hz = self._amplifier().bandwidth_hz
        if bandwidth_hz < 2 * self.highpass_hz:
            raise UserError(
                f"IgzoAfe has no pass band: bias_current_a, capacitor_ratio and the input pair "
                f"leave a bandwidth of {bandwidth_hz:.3g} Hz, under twice highpass_hz. Raise "
                "bias_current_a or lower highpass_hz."
            )
        if self.chopping and (self.lowpass_hz or 0) > self.chop_hz / 2:
            raise UserError(
                f"IgzoAfe.lowpass_hz is {self.lowpass_hz:g}, which would pass the chopper's ripple."
                f" Give at most {self.chop_hz / 2:g}, or raise chop_hz."
            )
        if self.mux_ratio > 1:
            self._check_multiplexer()

    @property
    def output_rate_hz(self) -> float | None:
        """The multiplexer's scan rate. Locked to the chopper, it folds the ripple to DC only."""
        if self.mux_ratio == 1:
            return None
        return self.chop_hz / round(self.chop_hz / self.mux_rate_hz)

    @property
    def clock_hz(self) -> float:
        """The rate of the `circuit` model's steps."""
        return STEPS_PER_CHOP * self.chop_hz

    @property
    def gain(self) -> float:
        """The pass-band gain in V/V by which the output is divided to refer it to the input."""
        return self._amplifier().passband_gain

    def build(self, setup: Setup) -> Stage:
        """Return the path from the electrodes to the demultiplexed output."""
        amplifier, scan_hz = self._amplifier(), self.output_rate_hz
        rate_hz, n_channels = setup.rate_hz, setup.n_channels
        mismatch = setup.chip_rng("offset").standard_normal(n_channels)
        offsets_v = (self.amplifier_offset_v * mismatch).astype(np.float32)
        lowpass = None if self.lowpass_hz is None else (self.lowpass_hz, self.lowpass_order)
        range_v = self.nominal_offset_range_v * self.supply_v / _SUPPLY_V * _GAIN / amplifier.gain

        stages = [
            *self._electrodes(setup),
            Leak(setup, self.cmrr_db, self.psrr_db),
            # Saturation is odd, so it acts the same before the chopper as after it.
            Limiter(range_v, self.name, _KNEE * range_v),
        ]
        if self.fidelity == "fast":
            stages.append(equivalent_stage(amplifier, offsets_v, lowpass, scan_hz, setup))
        else:
            filters = [LowPass(lowpass[0], rate_hz, n_channels, lowpass[1])] if lowpass else []
            channel = Series(ChoppedStage(amplifier, offsets_v, setup), *filters)
            stages.append(WarmedUp(channel, round(self._warm_up_s() * rate_hz)))
            # Sampling has no filter of its own, so whatever lies above the new band aliases.
            stages += [Fir([1.0], n_channels, stride=round(rate_hz / scan_hz))] if scan_hz else []
        if scan_hz:
            slot_s = 1 / (scan_hz * self.mux_ratio)
            stages.append(SharedLine(self.mux_ratio, slot_s, self.mux_settling_s, n_channels))
        return Series(*stages)

    def budget(self, n_sites: int | None = None) -> Budget:
        """Return the cost of this many channels; by default those of one output line."""
        n_sites = self.mux_ratio if n_sites is None else require_count("n_sites", n_sites)
        clock_w = self.clock_capacitance_f * self.supply_v**2 * self.chop_hz * self.chopping
        site_w = self.bias_current_a * self.supply_v + clock_w
        n_select = self.mux_ratio if self.mux_ratio > 1 else 0
        return Budget(
            n_sites=n_sites,
            power_w=n_sites * site_w,
            area_mm2=n_sites * self.area_mm2,
            n_wires=2 * math.ceil(n_sites / self.mux_ratio) + n_select + _SHARED_WIRES,
            band_hz=(70.0, 125.0),
            amplifier_power_w=site_w,
            supply_v=self.supply_v,
        )

    def _amplifier(self) -> Amplifier:
        """Apply the design laws. In weak inversion, transconductance is proportional to current."""
        current = self.bias_current_a / _BIAS_A
        width, length = self.input_width_um / _WIDTH_UM, self.input_length_um / _LENGTH_UM
        gain = 1 + 1 / (1 / self.capacitor_ratio + self.parasitic_ratio)  # Equations 5 and 6.
        bandwidth_hz = self.nominal_bandwidth_hz * current * _GAIN / gain / (width * length)  # 1, 2
        root = 1 / self.gamma
        flicker = current**root / (width ** (1 + root) * length ** (1 - root))  # Equation 3.
        nominal_v2_hz = (1e-9 * self.nominal_thermal_nv_rthz) ** 2
        # White noise is as white after the chopper, so the electrodes' counts with the amplifier's.
        electrodes_v2_hz = 8 * constants.k * ROOM_K * self.electrode_resistance_ohm
        white_v2_hz = nominal_v2_hz / current + electrodes_v2_hz * self._divider() ** 2
        delay_s = math.atan(self.chop_hz / bandwidth_hz) / (2 * math.pi * self.chop_hz)
        return Amplifier(
            gain=gain,
            dc_gain=1.0,  # Driver and load are of one size.
            highpass_hz=self.highpass_hz,
            bandwidth_hz=bandwidth_hz,
            thermal_v_rthz=math.sqrt(white_v2_hz),
            corner_hz=self.nominal_corner_hz * flicker * nominal_v2_hz / white_v2_hz,
            chop_hz=self.chop_hz if self.chopping else None,
            lag_s=self.dechopper_lag * delay_s,
        )

    def _input_siemens(self) -> float:
        """The chopper turns the charge on the buffer's gates over twice a period: a conductance."""
        size = self.input_width_um * self.input_length_um / (_WIDTH_UM * _LENGTH_UM)
        return 2 * self.chop_hz * self.nominal_input_capacitance_f * size * self.chopping

    def _divider(self) -> float:
        return 1 / (1 + 2 * self.electrode_resistance_ohm * self._input_siemens())

    def _electrodes(self, setup: Setup) -> list[Stage]:
        """Return the divider that the two electrodes form with the input."""
        share = self._divider()
        if self.electrode_capacitance_f is None or not self.chopping:
            return [] if share == 1 else [Gain(share)]
        corner_hz = share * self._input_siemens() / (math.pi * self.electrode_capacitance_f)
        return [HighPass(corner_hz, setup.rate_hz, setup.n_channels), Gain(share)]

    def _warm_up_s(self) -> float:
        slowest_hz = self.highpass_hz
        if self.lowpass_hz is not None:
            poles_hz = butterworth_poles_hz(self.lowpass_hz, self.lowpass_order)
            slowest_hz = min(slowest_hz, -poles_hz.real.max())
        return _WARM_UP_TIME_CONSTANTS / (2 * math.pi * slowest_hz)

    def _check_multiplexer(self) -> None:
        if self.lowpass_hz is None:
            raise UserError("IgzoAfe.mux_ratio needs a filter ahead of it. Set lowpass_hz.")
        if self.mux_rate_hz > self.chop_hz:
            raise UserError(
                f"IgzoAfe.mux_rate_hz is {self.mux_rate_hz:g}, faster than the chopper that "
                f"clocks it. Give at most {self.chop_hz:g}, or raise chop_hz."
            )
        slot_s = 1 / (self.mux_rate_hz * self.mux_ratio)
        if slot_s < self.mux_settling_s:
            raise UserError(
                f"IgzoAfe.mux_ratio and mux_rate_hz leave each site {slot_s:.3g} s, less than "
                f"mux_settling_s of {self.mux_settling_s:g}. Lower one of the three."
            )
