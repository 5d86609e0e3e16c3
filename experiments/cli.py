"""The `bci` command. It imports nothing heavy until a job runs.

A command NAME is `conf/NAME.yaml`, whose opening comment is its help, and `experiments/NAME.py`,
whose `run(config, out)` does the work.
"""

import sys
from collections.abc import Sequence
from importlib import metadata, resources
from itertools import takewhile

from bci.core.errors import UserError, suggest
from bci.core.user_code import as_user_error


def command_help() -> dict[str, str]:
    """Return each command's help, the main job first."""
    texts = {}
    for file in resources.files("bci.conf").iterdir():
        if file.name.endswith(".yaml") and not file.name.startswith("_"):
            lines = takewhile(
                lambda line: line.startswith("#"), file.read_text("utf-8").splitlines()
            )
            texts[file.name.removesuffix(".yaml")] = "\n".join(line[2:] for line in lines)
    return {name: texts[name] for name in sorted(texts, key=lambda name: (name != "sweep", name))}


def _overview(commands: dict[str, str]) -> str:
    listing = [f"  {name:<14}{text.splitlines()[0]}" for name, text in commands.items()]
    return "\n".join(
        [
            "From ECoG front-end physics to decoding accuracy.\n",
            "Usage: bci COMMAND [key=value ...]\n",
            *listing,
            "\nEvery command takes seed=N and out=DIR; -m key=a,b runs it for each value.",
            "`bci COMMAND --help` gives its keys and an example. Start with `bci sweep`.",
        ]
    )


def _dispatch(arguments: Sequence[str]) -> None:
    commands = command_help()
    if not arguments or arguments[0] in ("-h", "--help"):
        print(_overview(commands))
    elif arguments[0] == "--version":
        print(f"ecog-bci {metadata.version('ecog-bci')}")
    elif arguments[0] not in commands:
        raise UserError(f"There is no command '{arguments[0]}'. {suggest(arguments[0], commands)}")
    elif {"-h", "--help"} & set(arguments):
        print(commands[arguments[0]])
    else:
        from experiments.common.launch import launch

        launch(arguments[0], arguments[1:])


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake gives one message and the status 2."""
    # A console or pipe that lacks µ or √ gets a stand-in, not a crash after the work is done.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        with as_user_error():
            _dispatch(sys.argv[1:] if arguments is None else arguments)
    except UserError as error:
        print(f"bci: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bci: interrupted.", file=sys.stderr)
        return 130
    return 0
