"""The noise spec that a datasheet is held against."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bci.core.datasheet import NoiseSpec
from bci.core.errors import UserError, require_number, require_range
from bci.core.simulated import read_simulated
from bci.io.results import read_results
from frontends.bench.bins import HIGH_GAMMA_HZ

_REMEDY = "Give a number in nV/√Hz, as spec=300, or the folder of a `bci sweep` of white noise."


def read_spec(given: object) -> NoiseSpec:
    """Return the spec of a density in nV/√Hz, or of a sweep: its results, folder or file."""
    if isinstance(given, NoiseSpec):
        return given
    if isinstance(given, Mapping) and "spec_nv_rthz" in given:
        return _of_sweep(given, "Python")
    if not isinstance(given, str | Path):
        return NoiseSpec(require_number("spec", given, above=0), [HIGH_GAMMA_HZ])
    try:
        number = float(str(given))
    except ValueError:
        return _of_run(Path(given).expanduser())
    return read_spec(number)


def _of_run(path: Path) -> NoiseSpec:
    try:
        stored = read_results(path)
    except UserError as error:
        raise UserError(f"spec is '{path}', which holds no readable results. {_REMEDY}") from error
    if stored.get("command") != "sweep":
        raise UserError(f"{path} holds the results of `bci {stored.get('command')}`. {_REMEDY}")
    return _of_sweep(stored, str(path))


def _of_sweep(stored: Mapping[str, Any], source: str) -> NoiseSpec:
    if stored.get("spec_nv_rthz") is None:
        reason = stored.get("spec_reason") or "Its stressor was not white noise."
        raise UserError(f"The sweep in {source} states no noise spec. {reason} {_REMEDY}")
    try:
        signal = stored["signal"]
        bands = [each["band_hz"] for each in signal.get("bands", [])] or [signal["band_hz"]]
    except (KeyError, TypeError, AttributeError) as error:
        raise UserError(f"The sweep in {source} names no band. {_REMEDY}") from error
    low, high = (
        None if stored.get(key) is None else require_number(f"{key} in {source}", stored[key])
        for key in ("spec_ci_low_nv_rthz", "spec_ci_high_nv_rthz")
    )
    return NoiseSpec(
        require_number(f"spec_nv_rthz in {source}", stored["spec_nv_rthz"], above=0),
        list(dict.fromkeys(require_range(f"A band in {source}", each) for each in bands)),
        ci_low_nv_rthz=low,
        ci_high_nv_rthz=high,
        source=source,
        simulated=read_simulated(stored),
    )
