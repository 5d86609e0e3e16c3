"""A user's own chip, from its datasheet."""

import logging
import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.datasheet import Budget
from bci.core.errors import UserError, require_count, require_number, require_range
from bci.core.protocols import Stage
from bci.dsp.noise import ColouredNoise, WhiteNoise
from bci.dsp.series import Series
from frontends.base import FrontEnd
from frontends.blocks.leak import Leak
from frontends.blocks.limiter import Limiter
from frontends.blocks.lowpass import HighPass, LowPass
from frontends.blocks.spectrum_noise import SpectrumNoise
from frontends.conditions import Setup
from frontends.datasheet.spectrum import MeasuredSpectrum, read_spectrum
from frontends.parameters import assumed

_log = logging.getLogger(__name__)

_TEXT_KEYS = ("noise_column", "noise_unit", "frequency_unit", "encoding")


@dataclass(frozen=True, kw_only=True)
class Datasheet(FrontEnd):
    """Noise, a band, a range and a converter. What is left out is ideal.

    The noise is `noise_nv_rthz` with `flicker_corner_hz`, or else the spectrum in `noise_csv`. It
    enters before the band's filters unless `noise_position` is `after_filters`. One model serves
    both fidelities.
    """

    name: ClassVar[str] = "datasheet"

    noise_nv_rthz: float | None = assumed(None, "white input-referred noise density", least=0)
    flicker_corner_hz: float = assumed(0.0, "where 1/f noise equals the white; 0 is none", least=0)
    noise_position: str | None = assumed(
        None,
        "before_filters if the noise was divided by the gain at each frequency; after_filters if "
        "by the pass-band gain alone",
        choices=("before_filters", "after_filters"),
    )

    noise_csv: str | None = assumed(None, "file with a measured one-sided noise spectrum")
    noise_column: str | None = assumed(None, "title of its noise column, where it has several")
    noise_unit: str | None = assumed(None, "unit of that column, where its title has none")
    frequency_unit: str | None = assumed(None, "unit of its frequencies, where the title has none")
    noise_gain: float = assumed(1.0, "V/V by which to divide a spectrum taken at the output")
    encoding: str | None = assumed(None, "the file's code page, where it leaves that open")
    decimal: str | None = assumed(
        None, "the file's decimal mark, where it leaves that open", choices=("point", "comma")
    )

    band_hz: tuple[float, float] | None = assumed(None, "-3 dB corners; a lower one of 0 passes DC")
    highpass_order: int = assumed(1, "Butterworth, at the lower corner", most=4)
    lowpass_order: int = assumed(1, "Butterworth, at the upper corner", most=8)
    range_vpp: float | None = assumed(None, "input-referred full scale, peak to peak")
    bits: int | None = assumed(None, "resolution of an ideal converter over that range", most=32)
    rate_hz: float | None = assumed(None, "samples a second from each channel", least=1, most=1e6)
    cmrr_db: float | None = assumed(None, "common-mode rejection", least=0)
    psrr_db: float | None = assumed(None, "supply rejection", least=0)

    power_w: float | None = assumed(None, "power of one channel")
    area_mm2: float | None = assumed(None, "area of one channel")
    supply_v: float | None = assumed(None, "supply voltage")
    on_tissue: bool = assumed(True, "whether the chip lies on the cortex, and not in a headstage")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.band_hz is not None:
            band_hz = require_range("Datasheet.band_hz", self.band_hz)
            require_number("The lower edge of Datasheet.band_hz", band_hz[0], minimum=0)
            object.__setattr__(self, "band_hz", band_hz)
        if self.bits is not None and self.range_vpp is None:
            raise UserError("Datasheet.bits needs the range that they span. Set range_vpp.")
        if (self.noise_nv_rthz is None) == (self.noise_csv is None):
            raise UserError(
                "Datasheet needs its noise from exactly one of noise_nv_rthz (as in "
                "frontend.noise_nv_rthz=50) and noise_csv (a measured spectrum). Set one."
            )
        if self.noise_csv is not None:
            self._check_file()
            return
        for parameter in self.parameters():
            if parameter.origin == "user" and parameter.name in (
                *_TEXT_KEYS,
                "noise_gain",
                "decimal",
            ):
                raise UserError(
                    f"Datasheet.{parameter.name} applies only to noise_csv. Remove it: "
                    "noise_nv_rthz is input-referred and in nV/√Hz."
                )

    @property
    def output_rate_hz(self) -> float | None:
        """The converter's rate, if one is given."""
        return self.rate_hz

    def build(self, setup: Setup) -> Stage:
        """Return noise and filters in the stated order, then the range and the converter."""
        low_hz, high_hz = self.band_hz or (0, None)
        filters: list[Stage] = []
        if low_hz:
            filters.append(HighPass(low_hz, setup.rate_hz, setup.n_channels, self.highpass_order))
        if high_hz:
            filters.append(LowPass(high_hz, setup.rate_hz, setup.n_channels, self.lowpass_order))
        noise = self._noise(setup)
        analog = [*filters, noise] if self.noise_position == "after_filters" else [noise, *filters]
        return Series(Leak(setup, self.cmrr_db, self.psrr_db), *analog, *self._converter(setup))

    def budget(self, n_sites: int | None = None) -> Budget:
        """Return the cost of this many channels, by default one."""
        n_sites = 1 if n_sites is None else require_count("n_sites", n_sites)
        return Budget(
            n_sites=n_sites,
            power_w=self.power_w and n_sites * self.power_w,
            area_mm2=self.area_mm2 and n_sites * self.area_mm2,
            on_tissue=self.on_tissue,
            data_rate_bit_s=self.bits and self.rate_hz and n_sites * self.bits * self.rate_hz,
            band_hz=self.band_hz,
            amplifier_power_w=self.power_w,
            supply_v=self.supply_v,
        )

    @cached_property
    def _spectrum(self) -> MeasuredSpectrum:
        return read_spectrum(
            str(self.noise_csv),
            column=self.noise_column,
            noise_unit=self.noise_unit,
            frequency_unit=self.frequency_unit,
            gain=self.noise_gain,
            encoding=self.encoding,
            decimal=self.decimal,
        )

    def _check_file(self) -> None:
        if isinstance(self.noise_csv, os.PathLike):
            object.__setattr__(self, "noise_csv", os.fspath(self.noise_csv))
        for key in ("noise_csv", *_TEXT_KEYS):
            if not isinstance(value := getattr(self, key), str | None):
                raise UserError(f"Datasheet.{key} is {value!r}. Give text, in quotes.")
        if self.flicker_corner_hz:
            raise UserError(
                "The spectrum in noise_csv holds its own 1/f noise. Remove flicker_corner_hz."
            )
        if self.band_hz is not None and self.noise_position is None:
            raise UserError(
                "Datasheet cannot tell whether band_hz has already shaped the spectrum in "
                "noise_csv. Set noise_position to after_filters if it has (output noise over the "
                "pass-band gain), or to before_filters if not (over the gain at each frequency)."
            )
        first_hz, last_hz = self._spectrum.frequencies_hz[[0, -1]]
        low_hz, high_hz = self.band_hz or (70, 125)
        high_hz = min(high_hz, (self.rate_hz or math.inf) / 2)
        if first_hz > 1.1 * max(low_hz, 1) or last_hz < 0.9 * high_hz:
            _log.warning(
                "%s covers %g to %g Hz, not all of %g to %g Hz. Outside it, the noise is taken to "
                "stay at its end values.",
                *(self.noise_csv, first_hz, last_hz, low_hz, high_hz),
            )

    def _noise(self, setup: Setup) -> Stage:
        where = setup.rate_hz, setup.n_channels, setup.noise_rng("datasheet")
        if self.noise_nv_rthz is None:
            return SpectrumNoise(self._spectrum.density_v_rthz, *where)
        white_v_rthz = 1e-9 * self.noise_nv_rthz

        def density_v_rthz(hz: Floats) -> Floats:
            return white_v_rthz * np.sqrt(1 + self.flicker_corner_hz / hz)

        if self.flicker_corner_hz:
            return ColouredNoise(density_v_rthz, *where)
        return WhiteNoise(white_v_rthz, *where)

    def _converter(self, setup: Setup) -> list[Stage]:
        if self.range_vpp is None:
            return []
        limiter = Limiter(self.range_vpp / 2, self.name)
        if self.bits is None:
            return [limiter]
        if self.rate_hz is None or setup.rate_hz >= self.rate_hz:
            return [limiter, _Codes(self.range_vpp, self.bits)]
        # Rounding at this lower rate would crowd all of the converter's error into a narrower band.
        error_v_rthz = self.range_vpp / 2**self.bits / math.sqrt(6 * self.rate_hz)
        rng = setup.noise_rng("quantisation")
        return [limiter, WhiteNoise(error_v_rthz, setup.rate_hz, setup.n_channels, rng)]


class _Codes:
    """Round to the nearest of a two's-complement converter's codes."""

    def __init__(self, range_vpp: float, bits: int) -> None:
        self._step_v, self._top = np.float32(range_vpp / 2**bits), np.float32(2 ** (bits - 1) - 1)

    def process(self, block: Volts) -> Volts:
        return np.minimum(np.rint(block / self._step_v), self._top) * self._step_v
