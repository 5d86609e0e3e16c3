"""What a front end costs, and the figures of merit that follow."""

import math
from dataclasses import dataclass

from scipy import constants

TISSUE_LIMIT_MW_CM2 = 15.0
"""The power density that van Oosterhout et al. (2024) take as safe on the cortex."""

ROOM_K = 300.0


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The cost of recording `n_sites` sites. A figure that is not known is None.

    Attributes:
        n_sites: The sites that these totals are for.
        power_w: All power drawn.
        area_mm2: The area of the circuits that dissipate it.
        on_tissue: Whether those circuits lie on the cortex, and not in a headstage.
        n_wires: Conductors that leave the array.
        data_rate_bit_s: Digital output; None for an analog one.
        band_hz: The band over which the device's noise is quoted.
        amplifier_power_w: The power of one site that counts toward its noise efficiency.
        supply_v: The supply from which that is drawn.
    """

    n_sites: int
    power_w: float | None = None
    area_mm2: float | None = None
    on_tissue: bool = True
    n_wires: int | None = None
    data_rate_bit_s: float | None = None
    band_hz: tuple[float, float] | None = None
    amplifier_power_w: float | None = None
    supply_v: float | None = None

    @property
    def power_density_mw_cm2(self) -> float | None:
        """Power over the area that dissipates it."""
        if self.power_w is None or self.area_mm2 is None:
            return None
        return 1e5 * self.power_w / self.area_mm2


def noise_efficiency_factor(density_v_rthz: float, current_a: float) -> float:
    """Return the NEF at 300 K for a mean noise density and a total supply current.

    This is equation 7 of van Oosterhout et al. (2024). The PEF is its square times the supply.
    """
    thermal_j = constants.k * ROOM_K
    return density_v_rthz * math.sqrt(2 * current_a / (4 * math.pi * thermal_j**2 / constants.e))
