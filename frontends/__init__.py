"""Models of ECoG front ends. Only the names in `__all__`, here and in `blocks`, are public."""

from typing import TYPE_CHECKING

from bci._lazy import lazy_exports
from frontends.base import FrontEnd
from frontends.budget import Budget
from frontends.conditions import Interference, Setup
from frontends.ideal import Ideal
from frontends.parameters import assumed, derived, fitted, reported

if TYPE_CHECKING:
    from frontends.datasheet.device import Datasheet
    from frontends.gfet_roic.device import GfetRoic
    from frontends.igzo_afe.device import IgzoAfe
    from frontends.neurobus.device import NeuroBus
    from frontends.tft_mux.device import TftMux
    from frontends.wireless.device import WirelessEcog

__all__ = [
    "Budget",
    "Datasheet",
    "FrontEnd",
    "GfetRoic",
    "Ideal",
    "IgzoAfe",
    "Interference",
    "NeuroBus",
    "Setup",
    "TftMux",
    "WirelessEcog",
    "assumed",
    "derived",
    "fitted",
    "reported",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Datasheet": "datasheet.device",
        "GfetRoic": "gfet_roic.device",
        "IgzoAfe": "igzo_afe.device",
        "NeuroBus": "neurobus.device",
        "TftMux": "tft_mux.device",
        "WirelessEcog": "wireless.device",
    },
)
