"""The options of every command that reads a diagram."""

import argparse

from idsolve._formats.common.locations import Path
from idsolve._formats.files import read
from idsolve._model.diagram import InfluenceDiagram


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file")
    group.add_argument("--horizon", type=int, metavar="N", help="the number of actions, for a POMDP file")
    group.add_argument(
        "--rescale",
        action="store_true",
        help="divide each row of probabilities by its sum, as for percentages",
    )
    group.add_argument(
        "--encoding", metavar="NAME", help="the code page of a file that is not Unicode, such as cp1251"
    )


def read_diagram(path: Path, args: argparse.Namespace) -> InfluenceDiagram:
    return read(path, horizon=args.horizon, rescale=args.rescale, encoding=args.encoding)
