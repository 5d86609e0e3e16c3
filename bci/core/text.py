"""Names, lists and counts as they appear in a message."""

from collections.abc import Iterable


def printable(text: str) -> str:
    """Return a file's text without the control codes that a terminal would obey."""
    return "".join(each if each.isprintable() else "?" for each in text)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Return the first few items, and how many more there are."""
    texts = [text if len(text) <= 90 else f"{text[:60]}..." for text in map(str, items)]
    texts = [printable(text) for text in texts]
    return ", ".join(texts[:limit]) + (f" and {len(texts) - limit} more" * (len(texts) > limit))


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """Return a count with its noun, as in `1 trial` or `2 trials`."""
    return f"{count} {singular if count == 1 else plural or singular + 's'}"
