"""A measured datasheet as a public result."""

from bci.api.result import Result, View
from bci.core.datasheet import Characterization


class MeasuredDatasheet(Result, Characterization):
    """What `frontends.characterize` returns."""

    def _view(self) -> View:
        from bci.api.views import datasheet_view

        return datasheet_view(self)
