"""What the core needs from the parts that plug into it."""

from typing import Any, Protocol, Self, TypeVar, runtime_checkable

from bci.core.arrays import Volts
from bci.core.errors import UserError
from bci.core.recording import Recording

_Device = TypeVar("_Device")


@runtime_checkable
class Stage(Protocol):
    """A step that keeps its own state, so that any split into blocks gives the same output.

    A stage never changes its input. It may hold samples back until it has seen enough to compute
    them, but it keeps time: output sample k stands for k / rate seconds after the first input.
    """

    def process(self, block: Volts, /) -> Volts:
        """Take the next (n_samples, n_channels) block and return what it completes."""


@runtime_checkable
class Replayer(Protocol):
    """A front end, as far as offline evaluation is concerned."""

    def replay(self, recording: Recording, /) -> Recording:
        """Return the recording as the device would have seen it."""


def require_frontend(device: object) -> None:
    """Refuse what cannot replay a recording."""
    if not isinstance(device, Replayer) or isinstance(device, type):
        raise UserError(f"{device!r} is no front end. Give an object such as frontends.IgzoAfe().")


def fit_contacts(frontend: _Device, diameter_mm: float | None) -> _Device:
    """Return a front end with a recording's contacts. A user's own class may not take any."""
    fit = getattr(frontend, "with_electrode_diameter", None)
    return fit(diameter_mm) if fit else frontend


def fitted_diameter_mm(frontend: object, diameter_mm: float | None) -> float | None:
    """Return the size of contact that a front end takes from a recording, if it takes one."""
    fitted = fit_contacts(frontend, diameter_mm)
    return getattr(fitted, "electrode_diameter_mm", None) if diameter_mm else None


@runtime_checkable
class Panel(Protocol):
    """A decoder that stands for the best of several."""

    def members(self) -> "dict[str, Decoder]":
        """Return the decoders by name."""


@runtime_checkable
class Decoder(Protocol):
    """A scikit-learn classifier or regressor over (n_trials, n_channels, n_times)."""

    def fit(self, X: Any, y: Any, /) -> Self:
        """Learn from labelled trials."""

    def predict(self, X: Any, /) -> Any:
        """Return a label for each trial."""
