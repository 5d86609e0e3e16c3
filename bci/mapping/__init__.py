"""Maps of evoked and spontaneous activity. Only the names in `__all__` are public."""

from bci.api.mapping import map_recording
from bci.maps.ripples import RippleDetector
from bci.maps.settings import MapSettings
from bci.simulation.paw import simulate_paw
from bci.simulation.ripples import simulate_ripples

__all__ = ["MapSettings", "RippleDetector", "map_recording", "simulate_paw", "simulate_ripples"]
