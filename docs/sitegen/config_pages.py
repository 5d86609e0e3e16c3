"""A page for each command and for each configuration group, from the files in conf/."""

from collections.abc import Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any

import hydra
import yaml
from omegaconf import OmegaConf
from pages import Page, escaped, literal, paragraphs, table
from parameter_pages import front_ends

from experiments.cli import command_help

COMMANDS = "reference/commands/index.md"
GROUPS = "reference/groups/index.md"
# The command line spells this group as another.
_KEYS = {"loop_task": "task"}
_COMMANDS_INTRODUCTION = """\
Each page has a command's help, and all its keys with their defaults.
[Running commands](/commands.md) explains the syntax and what a run writes."""
_GROUPS_INTRODUCTION = """\
A group is a part of a run for which there are alternatives. `GROUP=OPTION` chooses one, as in
`decoder=lda`, and `GROUP.KEY=VALUE` changes one of its keys."""


def config_pages(root: Path) -> Iterator[Page]:
    """Yield the commands' pages and the groups' pages, each set after its list."""
    conf = root / "conf"
    helps = command_help()
    rows = [(f"[`bci {name}`]({name}.md)", text.partition("\n")[0]) for name, text in helps.items()]
    text = paragraphs("# Commands", _COMMANDS_INTRODUCTION, table(("Command", "Job"), rows))
    yield Page(COMMANDS, text, root / "experiments")
    with hydra.initialize_config_dir(str(conf), version_base="1.3"):
        texts = {name: _command_text(conf, name, text) for name, text in helps.items()}
    for name, text in texts.items():
        yield Page(f"reference/commands/{name}.md", text, conf / f"{name}.yaml", COMMANDS)

    folders = sorted({file.parent for file in conf.glob("*/*.yaml")})
    groups = {folder: sorted(folder.glob("*.yaml")) for folder in folders}
    rows = [
        (f"[`{folder.name}`]({folder.name}.md)", ", ".join(f"`{file.stem}`" for file in files))
        for folder, files in groups.items()
    ]
    listing = table(("Group", "Options"), rows)
    yield Page(GROUPS, paragraphs("# Configuration groups", _GROUPS_INTRODUCTION, listing), conf)
    for folder, files in groups.items():
        key = _KEYS.get(folder.name, folder.name)
        opening = f"Choose one of these options with `{key}=OPTION`."
        text = paragraphs(f"# {folder.name} options", opening, *map(_option_text, files))
        yield Page(f"reference/groups/{folder.name}.md", text, folder, GROUPS)


def _command_text(conf: Path, name: str, help_text: str) -> str:
    config = OmegaConf.to_container(hydra.compose(name, return_hydra_config=True))
    choices = config.pop("hydra")["runtime"]["choices"]
    choices = {group: option for group, option in sorted(choices.items()) if "/" not in group}
    groups = [
        (f"[`{_KEYS.get(group, group)}`](../groups/{group}.md)", literal(option))
        for group, option in choices.items()
    ]
    comments = {}
    for file in (*sorted(conf.glob("_*.yaml")), conf / f"{name}.yaml"):
        text = file.read_text("utf-8")
        comments |= dict(_comments(yaml.compose(text), text.splitlines()))
    keys = [
        (f"`{key}`", f"{literal(value)} {escaped(comments.get(key, ''))}")
        for key, value in _flattened(config)
        if key.partition(".")[0] not in choices
    ]
    summary, _, usage = help_text.partition("\n\n")
    return paragraphs(
        f"# bci {name}",
        f"{summary}.",
        f"```text\n{usage}\n```",
        groups and "## Groups",
        groups and "The option that you choose in a group brings keys of its own.",
        groups and table(("Group", "Default"), groups),
        "## Keys",
        "`null` means that the key is not set, so the command chooses a value or does without.",
        table(("Key", "Default"), keys),
    )


def _flattened(node: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _comments(node: yaml.Node, lines: list[str], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each key with the comment at the end of its line."""
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if comment := lines[key.start_mark.line].partition("  # ")[2]:
            yield prefix + key.value, comment
        yield from _comments(value, lines, f"{prefix}{key.value}.")


def _option_text(file: Path) -> str:
    text = file.read_text("utf-8")
    lines = text.removeprefix("# @package _global_\n").splitlines()
    comment = [line[2:] for line in takewhile(lambda line: line.startswith("#"), lines)]
    settings = "\n".join(lines[len(comment) :])
    content = yaml.safe_load(text)
    target = content.get(file.parent.name, content).get("_target_")
    devices = {f"frontends.{kind.__name__}": kind.name for kind in front_ends()}
    if target in devices:
        name = devices[target]
        keys = f"Its keys are the [parameters of `{name}`](../frontends/{name}.md)."
    else:
        keys = target and f"Its keys are the arguments of {{py:obj}}`{target}`."
    return paragraphs(
        f"## {file.stem}",
        escaped(" ".join(comment)),
        keys,
        f"```yaml\n{settings}\n```" * (set(content) != {"_target_"}),
    )
