"""Events, and which annotations are labels."""

import re
from typing import NamedTuple

LOST_MARK = "BAD_ACQ_SKIP"
# Stands in where a format needs a label for every trial.
UNLABELLED = "n/a"
# The fewest trials of a class that can be decoded.
MIN_TRIALS = 3
# A trial is dropped if more than this share of it is lost.
MAX_SPOILT = 0.2
# Marks that acquisition software and MNE add; they are not what the participant did.
_BAD = re.compile(r"bad(?![a-z])", re.IGNORECASE)
_BOUNDARY = re.compile(r"edge(?![a-z])|new segment|(bad )?boundary", re.IGNORECASE)
_HOUSEKEEPING = re.compile(
    r"syncstatus/|(recording (starts|ends)|end of calibration)$", re.IGNORECASE
)


class Event(NamedTuple):
    """A labelled stretch of a recording, timed from its first sample.

    Attributes:
        onset_s: When it begins.
        duration_s: How long it lasts; 0 for a marker without a length.
        label: Its class, such as a gesture's name.
    """

    onset_s: float
    duration_s: float
    label: str


def is_boundary(label: str) -> bool:
    """Whether a mark says that two recordings were joined there."""
    return bool(_BOUNDARY.match(label))


def is_bad(label: str) -> bool:
    """Whether a mark says that a stretch is spoilt."""
    return bool(_BAD.match(label)) and not is_boundary(label)


def is_label(label: str) -> bool:
    """Whether a mark labels behaviour."""
    return not (is_bad(label) or is_boundary(label) or _HOUSEKEEPING.match(label))
