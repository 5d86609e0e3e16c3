"""YAML files as people save and type them: the clean settings, or the line at fault."""

import inspect
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bci.core.channels import spelt_as
from bci.core.errors import UserError
from bci.core.text import printable
from bci.io.text import NumberStyle, is_number, is_western, read_mixed_lines, tidy

Signatures = Callable[[str], Mapping[str, inspect.Parameter]]
"""Gives the parameters of what a `_target_` names."""

_log = logging.getLogger(__name__)

_OWN_KEYS = ("_target_", "name", "format_version", "file")
_TAG = "tag:yaml.org,2002:"
# A quote opens a value only where one can start.
_QUOTED = re.compile(
    r"""(?<![^\s\[{,])(?:("(?:[^"\\]|\\.)*"|'(?:[^']|'')*')"""
    r"""|[\u201c\u201d\u201e«]([^\u201c\u201d»"]*)[\u201c\u201d»"]"""
    r"""|[\u2018\u2019\u201a]([^\u2018\u2019']*)[\u2018\u2019'])"""
)
_PIECES = re.compile(rf"{_QUOTED.pattern}|(\s|[\ufeff\u200b\u200e\u200f])")
_DASH = re.compile(r"^(\s*)[\u2013\u2014\u2212•](?=\s)")
_NO_COLON = re.compile(r"\s*(- +)?[A-Za-z_]\w+(\s*[=\uff1a]|:[^\s/])")
_NUMERIC_TYPES = {"float", "int", "None", "Optional", "tuple", "list", "Sequence", "class"}
_NUMBERS = NumberStyle(".", False, "Write it with a decimal point and no thousands mark.")


def load_yaml(file: Path, signatures: Signatures) -> Any:
    """Return a file's content, with keys and numbers as the classes that it names take them."""
    lines, legacy = read_mixed_lines(file)
    lines = _plain_lines(file, lines)
    try:
        root = yaml.compose("\n".join(lines) + "\n", yaml.SafeLoader)
        if not isinstance(root, yaml.MappingNode):
            _require_colons(file, lines)
            return None
        for node in _nodes(root, set()):
            if isinstance(node, yaml.MappingNode):
                _settle(file, node, signatures)
            elif isinstance(node, yaml.ScalarNode):
                _check_text(file, node, legacy)
        return OmegaConf.to_container(OmegaConf.create(yaml.serialize(root)), resolve=True)
    except yaml.MarkedYAMLError as error:
        _require_colons(file, lines)
        raise _syntax_error(file, lines, error) from error
    except yaml.reader.ReaderError as error:
        line = "\n".join(lines).count("\n", 0, error.position) + 1
        raise UserError(f"{file}, line {line} holds a control character. Type it again.") from error
    except RecursionError:
        raise UserError(f"{file} holds itself, or nests too deeply. Remove that alias.") from None
    except UserError:
        raise
    except (OmegaConfBaseException, ValueError) as error:
        cause = " ".join(str(error).split())
        raise UserError(f"Cannot read {file}: {printable(cause)}. Correct that value.") from error


def _plain_lines(file: Path, lines: list[str]) -> list[str]:
    """Undo what editors and web pages do to spaces, quotes and dashes. Lines keep their numbers."""

    def plain(found: re.Match[str]) -> str:
        straight, double, single, blank = found.groups()
        if blank is not None:
            return " " if blank.isspace() else ""
        return straight or "'" + (double or single or "").replace("'", "''") + "'"

    starts = {
        line[0]: number
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("#")
    }
    if "\t" in starts and " " in starts:
        raise UserError(
            f"{file}, line {starts[chr(9)]} is indented with a tab and line {starts[' ']} with "
            "spaces, so their depths cannot be compared. Indent with spaces only."
        )
    kept = ("" if line.startswith("```") else line for line in lines)
    indented = (re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), line) for line in kept)
    return [_DASH.sub(r"\1-", _PIECES.sub(plain, line)) for line in indented]


def _nodes(node: yaml.Node, seen: set[int]) -> Iterator[yaml.Node]:
    if id(node) not in seen:
        seen.add(id(node))
        yield node
        for child in node.value if isinstance(node, yaml.CollectionNode) else ():
            for each in child if isinstance(child, tuple) else (child,):
                yield from _nodes(each, seen)


def _settle(file: Path, mapping: yaml.MappingNode, signatures: Signatures) -> None:
    """Spell the keys as the class does, read its numbers, and refuse a key that is given twice."""
    pairs = [(key, value) for key, value in mapping.value if isinstance(key, yaml.ScalarNode)]
    target = next((value.value for key, value in pairs if key.value.lower() == "_target_"), None)
    parameters = signatures(target) if isinstance(target, str) else {}
    lines: dict[str, int] = {}
    for key, value in pairs:
        if target is not None:
            key.value = spelt_as(key.value, [*parameters, *_OWN_KEYS])
            if key.tag.endswith((":int", ":float")):
                raise UserError(
                    f"{_where(file, key)}: {key.value} is no key. Write a number with a decimal "
                    "point, as a comma ends it."
                )
        if key.value in lines and not key.tag.endswith(":merge"):
            raise UserError(
                f"{_where(file, key)} sets {key.value!r} again, after line {lines[key.value]}. "
                "Keep one of them."
            )
        lines[key.value] = key.start_mark.line + 1
        if key.value == "name" and isinstance(value, yaml.ScalarNode):
            value.value = " ".join(tidy(value.value).split())
        if key.value in parameters and _takes_numbers(parameters[key.value]):
            for each in _nodes(value, set()):
                if isinstance(each, yaml.ScalarNode):
                    _read_number(file, key.value, each)


def _takes_numbers(parameter: inspect.Parameter) -> bool:
    types = set(re.findall(r"\w+\b(?!\.\w)", str(parameter.annotation)))
    return bool(types & {"float", "int"}) and types <= _NUMERIC_TYPES


def _read_number(file: Path, key: str, node: yaml.ScalarNode) -> None:
    """YAML would take 045 as octal, and 4,5 or a number in quotes as text."""
    text = node.value.strip().replace("\u2013", "-").replace("\u2212", "-")
    if re.fullmatch(r"[-+]?\d{1,30}", text):
        node.tag, node.value = f"{_TAG}int", str(int(text))
    elif is_number(text) or (re.match(r"[-+]?[.,]?\d", text) and not _is_yaml_number(node)):
        try:
            node.tag, node.value = f"{_TAG}float", repr(_NUMBERS.parse(text))
        except ValueError as error:
            cause = str(error) if "may mean" in str(error) else None
            remedy = "is not a number. Give it without a unit, and several as [1, 2]."
            raise UserError(
                f"{_where(file, node)}: {key} is {text[:40]!r}, which {cause or remedy}"
            ) from None


def _is_yaml_number(node: yaml.ScalarNode) -> bool:
    return node.tag.endswith((":int", ":float")) and ":" not in node.value


def _check_text(file: Path, node: yaml.ScalarNode, legacy: set[int]) -> None:
    if node.style == '"' and re.search(r"[\0-\x1f].*\.\w{2,4}$", node.value):
        raise UserError(
            f"{_where(file, node)}: in double quotes, a backslash starts an escape. Put the path "
            "in single quotes."
        )
    if node.start_mark.line + 1 in legacy and not node.value.isascii():
        read = f"{_where(file, node)} is not UTF-8; as Windows-1252 it has {tidy(node.value)!r}."
        if not is_western(node.value):
            raise UserError(f"{read} Save the file as UTF-8.")
        _log.warning("%s If that is wrong, save the file as UTF-8.", read)


def _require_colons(file: Path, lines: list[str]) -> None:
    for number, line in enumerate(lines, 1):
        if _NO_COLON.match(line):
            raise UserError(
                f"{file}, line {number}: {line.strip()[:40]!r} needs a colon and a space after "
                "its key, as in `bits: 12`."
            )


def _syntax_error(file: Path, lines: list[str], error: yaml.MarkedYAMLError) -> UserError:
    problem, mark = str(error.problem), error.problem_mark
    if error.context_mark is not None and "block" not in str(error.context):
        mark = error.context_mark  # Where the bracket, quote or key began.
    at = min(mark.line if mark else 0, len(lines) - 1)
    remedy = "Write `key: value` with like keys indented alike, and close each quote and bracket."
    if "escape" in problem or "hexadecimal" in problem:
        remedy = "Put a path with backslashes in single quotes."
    elif "document" in problem:
        remedy = "Keep one set of settings in the file."
    elif "mapping values" in problem:
        # Bare words run on into the next line, where YAML first notices them.
        above = [i for i in range(at) if lines[i].partition("#")[0].strip(" -")]
        if above and ":" not in lines[above[0]]:
            at, problem, remedy = above[0], "it has no key", "Start a title or comment with #."
    return UserError(
        f"{file}, line {at + 1}: {lines[at].strip()[:40]!r} is not valid YAML "
        f"({printable(problem)}). {remedy}"
    )


def _where(file: Path, node: yaml.Node) -> str:
    return f"{file}, line {node.start_mark.line + 1}"
