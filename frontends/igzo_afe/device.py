"""The a-IGZO amplifier's settings and signal path."""

from dataclasses import dataclass
from typing import ClassVar

from bci.errors import UserError
from bci.protocols import Stage
from frontends.base import FrontEnd
from frontends.blocks import LowPass, Series, WhiteNoise
from frontends.conditions import Setup
from frontends.parameters import assumed, reported


@dataclass(frozen=True, kw_only=True)
class IgzoAfe(FrontEnd):
    """A chopped thin-film amplifier with a low-pass filter (van Oosterhout et al., 2024)."""

    name: ClassVar[str] = "igzo_afe"

    noise_nv_rthz: float = reported(70.0, "input-referred noise when chopped, section 2.3", least=0)
    lowpass_hz: float = reported(120.0, "corner of the on-chip filter, section 2.3")
    lowpass_order: int = assumed(2, "Butterworth; the paper's text gives no order", most=8)

    def build(self, setup: Setup) -> Stage:
        """Return the amplifier's noise, then its filter."""
        if self.fidelity == "circuit":
            raise UserError("IgzoAfe has no circuit model. Use fidelity=fast.")
        rate_hz, n_channels = setup.rate_hz, setup.n_channels
        rng = setup.noise_rng("amplifier")
        return Series(
            WhiteNoise(self.noise_nv_rthz * 1e-9, rate_hz, n_channels, rng),
            LowPass(self.lowpass_hz, rate_hz, n_channels, self.lowpass_order),
        )
