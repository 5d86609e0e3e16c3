from .base import FrontEnd as FrontEnd
from .bench.characterize import characterize as characterize
from .budget import Budget as Budget
from .chain import Chain as Chain
from .conditions import Interference as Interference, Setup as Setup
from .converter import Converter as Converter
from .datasheet.device import Datasheet as Datasheet
from .electrode.device import Electrode as Electrode
from .gfet_roic.device import GfetRoic as GfetRoic
from .ideal import Ideal as Ideal
from .igzo_afe.device import IgzoAfe as IgzoAfe
from .neurobus.device import NeuroBus as NeuroBus
from .parameters import (
    assumed as assumed,
    derived as derived,
    fitted as fitted,
    reported as reported,
)
from .spice.device import Spice as Spice
from .tft_mux.device import TftMux as TftMux
from .wireless.device import WirelessEcog as WirelessEcog
