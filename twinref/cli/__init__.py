"""The command line. Each command is the function of the same name in the file of the same name."""

import io
import logging
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter
from pydantic import ValidationError

from twinref.config.errors import describe
from twinref.core.video.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130

COMMANDS: list[str] = [
    "demo",
    "send",
    "receive",
    "relay",
    "page",
    "encode",
    "decode",
    "restore",
    "compare",
    "reproduce",
    "replay",
    "scenarios",
    "fit",
]

app = App(
    name="twinref",
    help="Live video that survives packet loss, and the test bench that proves it.",
    version=lambda: version("twinref"),
    default_parameter=Parameter(negative_iterable=()),
    result_action="return_int_as_exit_code_else_zero",
    suppress_keyboard_interrupt=False,
)
app.register_install_completion_command()
for position, name in enumerate(COMMANDS):
    app.command(f"twinref.cli.{name}:{name}", name=name, sort_key=position)


def run(arguments: Sequence[str]) -> int:
    """Runs one command and returns its exit status. What a user can cure is printed as one line."""
    if not arguments or arguments[0] in app.help_flags:
        for name in COMMANDS:
            app[name]  # A command is imported on first use, and only then has a summary to list.
    try:
        return app(arguments, print_error=False, exit_on_error=False)
    except (CycloptsError, InputError, ValidationError, OSError) as error:
        print(f"twinref: {describe(error)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A legacy code page lacks some of what tables and names hold.
    logging.basicConfig(format="twinref: %(message)s")
    # Without a writable home matplotlib falls back to a temporary cache, which is fine, and says so at length.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    sys.exit(run(sys.argv[1:]))
