"""The figures of merit that follow from what a front end costs."""

import math

from scipy import constants

from bci.core.datasheet import Budget as Budget  # Exported as `frontends.Budget`.

TISSUE_LIMIT_MW_CM2 = 15.0
"""The power density that van Oosterhout et al. (2024) take as safe on the cortex."""

ROOM_K = 300.0


def noise_efficiency_factor(density_v_rthz: float, current_a: float) -> float:
    """Return the NEF at 300 K for a mean noise density and a total supply current.

    This is equation 7 of van Oosterhout et al. (2024). The PEF is its square times the supply.
    """
    thermal_j = constants.k * ROOM_K
    return density_v_rthz * math.sqrt(2 * current_a / (4 * math.pi * thermal_j**2 / constants.e))
