"""The units of a noise spectrum, as instruments and people write them."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from bci.core.arrays import Floats
from bci.io.tables import split_unit

_VOLTS = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
_HERTZ = {"hz": 1.0, "khz": 1e3}
_VOLT = r"(?P<prefix>[pnuμm]?)v(?:rms)?"
_PER = r"(?:/|per)?"
_ROOT_HZ = r"(?:(?:√|rt|root|sqrt)hz|hz\^?(?:0[.,]5|1[/⁄]2))"
_FORMS = {
    "amplitude": rf"{_VOLT}{_PER}{_ROOT_HZ}",
    "power": rf"{_VOLT}\^?2(?:rms)?{_PER}hz",
    "decibel": rf"db{_VOLT}(?:\^?2)?{_PER}(?:{_ROOT_HZ}|hz)",
}


class NoiseUnit(NamedTuple):
    """Whether values are an amplitude, a power or decibels, and the volts that they count in."""

    form: str
    volts: float

    def to_v_rthz(self, values: Floats) -> Floats:
        """Return the values as a density in V/√Hz."""
        if self.form == "decibel":
            return self.volts * 10 ** (values.clip(-600, 600) / 20)
        return self.volts * (values**0.5 if self.form == "power" else values)


def noise_unit(text: str) -> NoiseUnit | None:
    """Read `nV/√Hz`, `V^2/Hz`, `dBV/rtHz` and the like; None for anything else."""
    plain = _plain(text)
    for form, pattern in _FORMS.items():
        if found := re.fullmatch(pattern, plain):
            return NoiseUnit(form, _VOLTS[found["prefix"]])
    return None


def frequency_unit(text: str) -> float | None:
    """Return the hertz in `Hz` or `kHz`; None for anything else."""
    return _HERTZ.get(_plain(text))


def unit_text(title: str, read: Callable[[str], object]) -> str | None:
    """Return the part of a column's title that `read` takes for a unit, if there is one."""
    # A row of units below the header may repeat what the title says, or hold a dash.
    title = re.sub(r"[(\[](.+)[)\]]\s*\((?:\1|-)\)$", r"(\1)", title)
    name, bracketed = split_unit(title)
    candidates = [(name, bracketed)] if bracketed else []
    starts = [0, *(found.end() for found in re.finditer(r"[\s_,/]+", title))]
    # Inside brackets, only the whole counts: `(1e-9 V/√Hz)` is not V/√Hz.
    candidates += [(title[:at], title[at:]) for at in starts if not re.search(r"[(\[]", title[:at])]
    for before, text in candidates:
        if read(text) is not None:
            scaled = re.search(r"10\s*[\^*⁻⁰-⁹¹²³-]|\d[eE][-+]?\d|[x×*]\s*10|000", before)
            return None if scaled else text
    return None


def _plain(text: str) -> str:
    folded = unicodedata.normalize("NFKC", text).casefold().replace("**", "^")
    return re.sub(r"[\s_(){}]", "", folded)
