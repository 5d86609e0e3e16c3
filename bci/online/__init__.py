"""Live decoding. Only the names in `__all__` are public; submodules may change."""

from typing import TYPE_CHECKING

from bci._lazy import lazy_exports

if TYPE_CHECKING:
    from bci.online.commands import CommandRule
    from bci.online.decoding import decode_recording
    from bci.online.model import Model, read_model
    from bci.online.training import Training, train_model

__all__ = ["CommandRule", "Model", "Training", "decode_recording", "read_model", "train_model"]

__getattr__ = lazy_exports(
    __name__,
    {
        "CommandRule": "commands",
        "Model": "model",
        "Training": "training",
        "decode_recording": "decoding",
        "read_model": "model",
        "train_model": "training",
    },
)
