"""Parses the command line, and turns errors into messages and exit statuses."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence

import idsolve
from idsolve._cli import convert, example, report, solve
from idsolve._cli.batch import command as batch
from idsolve._cli.streams import OutputFailed, guarded_streams
from idsolve._errors import IdsolveError, IdsolveWarning, LimitError

_COMMANDS = (solve, report, batch, convert, example)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="idsolve",
        description="Solve influence diagrams exactly. To try it: idsolve example oil oil.json, "
        "then idsolve solve oil.json.",
        epilog="Exit status: 0 for a result, 2 for bad input or an output that cannot be written, 3 if no "
        "policy could be valued within the limits, 130 after Ctrl-C.",
    )
    parser.add_argument("--version", action="version", version=f"idsolve {idsolve.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.register(commands)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"idsolve: warning: {message}", file=sys.stderr)


@guarded_streams()
def main(argv: Sequence[str] | None = None) -> int:
    try:
        args = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("default", IdsolveWarning)
            warnings.showwarning = _show_warning
            status: int = args.run(args)
            return status
    except (IdsolveError, OutputFailed) as error:
        print(f"idsolve: error: {error}", file=sys.stderr)
        return 3 if isinstance(error, LimitError) else 2
    except MemoryError:
        print("idsolve: error: the system ran out of memory. Set --memory-limit.", file=sys.stderr)
        return 3
    except KeyboardInterrupt:
        print("idsolve: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader has seen enough, as `head` does.
        return 0
