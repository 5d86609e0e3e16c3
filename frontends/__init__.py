"""Models of ECoG front ends. Only the names in `__all__`, here and in `blocks`, are public."""

from frontends.base import FrontEnd
from frontends.budget import Budget
from frontends.conditions import Interference, Setup
from frontends.ideal import Ideal
from frontends.igzo_afe.device import IgzoAfe
from frontends.parameters import assumed, derived, fitted, reported

__all__ = [
    "Budget",
    "FrontEnd",
    "Ideal",
    "IgzoAfe",
    "Interference",
    "Setup",
    "assumed",
    "derived",
    "fitted",
    "reported",
]
