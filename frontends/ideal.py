"""The reference that every device is compared with."""

from dataclasses import dataclass
from typing import ClassVar

from bci.core.protocols import Stage
from bci.dsp.series import Series
from frontends.base import FrontEnd
from frontends.conditions import Setup


@dataclass(frozen=True, kw_only=True)
class Ideal(FrontEnd):
    """No noise, no band limit and no clipping, at any rate."""

    name: ClassVar[str] = "ideal"
    _noiseless: ClassVar[bool] = True

    def build(self, setup: Setup) -> Stage:
        """Return a stage that passes every block as it is."""
        return Series()
