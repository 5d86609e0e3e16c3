"""Estimators as strict JSON and plain arrays, so that loading one runs no code from the file.

The description is `{"format_version": 1, "estimator": NODE}`. A value is a JSON scalar or list, or
a mapping whose `type` is float, tuple, dict, array, scalar, decoder or foreign. This project's
decoders keep their settings and public fitted attributes; any other class keeps its whole state.
"""

import importlib
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci.core.errors import UserError
from bci.io.archives import UNREADABLE

FORMAT_VERSION = 1
Trust = Iterable[str | type] | str | type
"""Classes from outside this project that may be built, or their dotted names."""

_PACKAGE = "decoders"
_ADAPTERS = [f"bci.evaluation.adapter.Adapted{kind}" for kind in ("Classifier", "Regressor")]
_PLAIN_KINDS = "biufcSU"
_MAX_TRIAL_VALUES = 10**8


def estimator_state(estimator: object) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return a strict-JSON description of an estimator, and the named arrays that it refers to."""
    if not _is_estimator(estimator):
        raise UserError(f"A {type(estimator).__name__} is no estimator. Give one with fit.")
    arrays: dict[str, NDArray[Any]] = {}
    try:
        node = _encode(estimator, type(estimator).__name__, arrays)
    except RecursionError as error:
        raise UserError(
            f"Cannot save {type(estimator).__name__}: it holds itself. Remove that reference."
        ) from error
    return {"format_version": FORMAT_VERSION, "estimator": node}, arrays


def restore_estimator(
    description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], trust: Trust = ()
) -> Any:
    """Rebuild what `estimator_state` described.

    Nothing is imported or built but this project's decoders and the classes in `trust`.
    """
    entries = [*_ADAPTERS, *([trust] if isinstance(trust, str | type) else trust)]
    trusted = {_dotted_name(each) if isinstance(each, type) else each: each for each in entries}
    try:
        version, node = description["format_version"], description["estimator"]
        if version > FORMAT_VERSION:
            raise UserError("The decoder was saved by a later release. Upgrade ecog-bci.")
        if node["type"] not in ("decoder", "foreign"):
            raise ValueError("it describes no estimator")
        if unknown := sorted(set(_foreign_names(node)) - set(trusted)):
            raise UserError(
                f"The saved decoder needs {', '.join(unknown)}, from outside ecog-bci, and loading "
                f"would run that code. If you trust the file, add trust=[{','.join(unknown)}]."
            )
        return _decode(node, arrays, trusted)
    except UserError:
        raise
    except UNREADABLE as error:
        raise UserError(
            "The saved decoder is damaged: its settings and arrays do not make a working decoder. "
            "Restore the file from a copy, or train again."
        ) from error


def _is_estimator(value: object) -> bool:
    return hasattr(value, "fit") and not isinstance(value, type)


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")


def _dotted_name(kind: type) -> str:
    """Name a class by the package that exports it, since private modules move between releases."""
    module = _PACKAGE if kind.__module__.startswith(f"{_PACKAGE}.") else kind.__module__
    module = module.partition("._")[0]
    exported = getattr(sys.modules.get(module), kind.__qualname__, None) is kind
    return f"{module if exported else kind.__module__}.{kind.__qualname__}"


def _own_class(name: str) -> type | None:
    module, _, short = name.rpartition(".")
    if module != _PACKAGE:
        return None
    package = importlib.import_module(_PACKAGE)
    kind = getattr(package, short) if short in package.__all__ else None
    return kind if isinstance(kind, type) else None


def _encode(value: Any, where: str, arrays: dict[str, NDArray[Any]]) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        array = np.array(value)
        if array.dtype.kind in "OT" and all(isinstance(each, str) for each in array.flat):
            array = np.array(array.tolist(), dtype=str)
        if array.dtype.kind in _PLAIN_KINDS and not np.ma.isMaskedArray(value):
            name = f"array_{len(arrays)}"
            arrays[name] = array
            return {"type": "array" if isinstance(value, np.ndarray) else "scalar", "name": name}
    elif type(value) is float and not math.isfinite(value):
        return {"type": "float", "text": str(value)}
    elif value is None or type(value) in (bool, int, float, str):
        return value
    elif type(value) in (list, tuple):
        items = [_encode(each, f"{where}[{at}]", arrays) for at, each in enumerate(value)]
        return items if isinstance(value, list) else {"type": "tuple", "items": items}
    elif type(value) is dict:
        pairs = [
            [_encode(key, where, arrays), _encode(each, f"{where}[{key!r}]", arrays)]
            for key, each in value.items()
        ]
        return {"type": "dict", "items": pairs}
    elif _is_estimator(value):
        return _encode_estimator(value, where, arrays)
    raise UserError(
        f"Cannot save {where} without pickle: it is a {type(value).__name__}. Keep a decoder's "
        "state in numbers, text, arrays of them, lists, tuples, dicts and other such estimators."
    )


def _encode_estimator(estimator: Any, where: str, arrays: dict[str, NDArray[Any]]) -> Any:
    def encoded(values: Mapping[str, object]) -> dict[str, object]:
        return {key: _encode(each, f"{where}.{key}", arrays) for key, each in values.items()}

    kind = type(estimator)
    name = _dotted_name(kind)
    if _own_class(name) is kind:
        fitted = {key: each for key, each in vars(estimator).items() if _is_fitted_name(key)}
        settings = encoded(estimator.get_params(deep=False))
        return {"type": "decoder", "class": name, "settings": settings, "fitted": encoded(fitted)}
    state = estimator.__getstate__() or {}
    if "." in kind.__qualname__ or not isinstance(state, dict):
        raise UserError(
            f"Cannot save {name}. Define the class at the top of a module, with its state in "
            "ordinary attributes."
        )
    return {"type": "foreign", "class": name, "state": encoded(state)}


def _foreign_names(node: Any) -> Iterator[str]:
    if isinstance(node, Mapping):
        if node.get("type") == "foreign" and "class" in node:
            yield str(node["class"])
        node = list(node.values())
    if isinstance(node, list):
        for each in node:
            yield from _foreign_names(each)


def _decode(
    node: Any, arrays: Mapping[str, NDArray[Any]], trusted: Mapping[str, str | type]
) -> Any:
    def decoded(values: Mapping[str, object]) -> dict[str, object]:
        return {key: _decode(each, arrays, trusted) for key, each in values.items()}

    if isinstance(node, list):
        return [_decode(each, arrays, trusted) for each in node]
    if not isinstance(node, Mapping):
        return node
    match node["type"]:
        case "float":
            return float(node["text"])
        case "tuple":
            return tuple(_decode(node["items"], arrays, trusted))
        case "dict":
            return dict(_decode(node["items"], arrays, trusted))
        case "array" | "scalar" as kind:
            array = np.array(arrays[node["name"]])
            if array.dtype.kind not in _PLAIN_KINDS:
                raise ValueError(f"{node['name']} holds {array.dtype}")
            return array if kind == "array" else array[()]
        case "decoder":
            return _build_own(node["class"], decoded(node["settings"]), decoded(node["fitted"]))
        case "foreign":
            return _build_foreign(trusted[node["class"]], decoded(node["state"]))
    raise ValueError(f"unknown type {node['type']!r}")


def _build_own(name: str, settings: dict[str, object], fitted: dict[str, object]) -> Any:
    kind = _own_class(name)
    if kind is None:
        raise UserError(f"This release has no decoder '{name}'. Upgrade ecog-bci, or train again.")
    if not all(map(_is_fitted_name, fitted)):
        raise ValueError("it sets more than fitted attributes")
    decoder = kind(**settings)
    vars(decoder).update(fitted)
    if fitted:
        _try_out(decoder)
    return decoder


def _try_out(decoder: Any) -> None:
    """Predict once, so that a missing or misshapen array does not surface in a live run."""
    classifies = hasattr(decoder, "predict_proba")
    shape = decoder.trial_shape_ if classifies else decoder.frame_shape_
    if math.prod(shape) > _MAX_TRIAL_VALUES:
        raise ValueError(f"its trials have shape {shape}")
    trial = np.random.default_rng(0).normal(size=(1, *shape))
    if classifies:
        chances = decoder.predict_proba(trial)
        if chances.shape != (1, len(decoder.classes_)) or not np.isfinite(chances).all():
            raise ValueError("it gives no probability for each class")
    elif not np.isfinite(decoder.predict(trial)).all():
        raise ValueError("it gives no number for each target")


def _build_foreign(entry: str | type, state: dict[str, object]) -> Any:
    kind: Any = entry
    if isinstance(entry, str):
        module, _, name = entry.rpartition(".")
        try:
            kind = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError, ValueError) as error:
            raise UserError(
                f"Cannot import {entry}: {error}. Install its module, or put its folder on "
                "PYTHONPATH."
            ) from error
    if not isinstance(kind, type) or not hasattr(kind, "fit"):
        raise UserError(f"{entry} is no estimator class. Take it out of trust.")
    estimator: Any = object.__new__(kind)
    if hasattr(estimator, "__setstate__"):
        estimator.__setstate__(state)
    else:
        vars(estimator).update(state)
    return estimator
