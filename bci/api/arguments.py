"""Checks of the parts that a user hands to an analysis."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from bci.core.errors import UserError
from bci.core.protocols import Replayer, require_frontend
from bci.features.pipeline import PowerFeatures
from bci.tasks.base import Task
from bci.tasks.gestures import GestureTask

FrontEnds: TypeAlias = Mapping[str, Replayer] | Iterable[Replayer] | Replayer


def named_frontends(frontends: FrontEnds | None) -> dict[str, Replayer]:
    """Return the devices by name. One that is given without a name goes by its own."""
    if frontends is None:
        return {}
    if isinstance(frontends, Mapping):
        named = dict(frontends)
    else:
        several = isinstance(frontends, Iterable) and not isinstance(frontends, str)
        devices = list(frontends) if several else [frontends]  # type: ignore[arg-type]
        for device in devices:
            require_frontend(device)
        named = {getattr(each, "name", type(each).__name__): each for each in devices}
        if len(named) < len(devices):
            raise UserError('Two front ends share a name. Name each, as {"a": one, "b": other}.')
    for device in named.values():
        require_frontend(device)
    return named


def task_or_default(task: Task | None) -> Task:
    """Return the task; by default `GestureTask()`."""
    if task is not None and (isinstance(task, type) or not hasattr(task, "examples")):
        raise UserError(
            f"task is {task!r}. Give bci.GestureTask(), bci.DetectTask() or bci.TrackTask()."
        )
    return task or GestureTask()


def features_or_default(features: PowerFeatures | None) -> PowerFeatures:
    """Return the features; by default `PowerFeatures()`."""
    if not isinstance(features, PowerFeatures | None):
        raise UserError(f"features is {features!r}. Give bci.PowerFeatures(...).")
    return features or PowerFeatures()
