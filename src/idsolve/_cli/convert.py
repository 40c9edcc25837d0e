"""`idsolve convert`: a diagram from one file format to another."""

import argparse
import os
from typing import Any

from idsolve._cli.options import add_reading_options, read_diagram
from idsolve._errors import FormatError
from idsolve._formats.files import format_names, writable_suffixes, write


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "convert",
        help="write a diagram in another format",
        description="Read a diagram in any format that idsolve knows, and write it in another. "
        "Whatever the new format cannot hold is named in a warning.",
    )
    parser.add_argument("source", metavar="IN", help=f"a {format_names('or')} file")
    parser.add_argument("target", metavar="OUT", help=f"the file to write: {writable_suffixes()}")
    arcs = "draw an arc for all that a decision remembers, so that Hugin and pyAgrum find the same value"
    parser.add_argument("--no-forgetting", action="store_true", help=arcs)
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    diagram = read_diagram(args.source, args)
    if os.path.exists(args.target) and os.path.samefile(args.source, args.target):
        raise FormatError(
            f"{args.target}: This is the file being read, whose layout and comments would be lost. "
            "Write to another."
        )
    write(diagram, args.target, no_forgetting=args.no_forgetting)
    return 0
