"""`idsolve solve`: solve one file."""

from __future__ import annotations

import argparse
import json
import sys
from typing import Any

import idsolve
from idsolve._cli.forgetting import print_comparison
from idsolve._cli.live import live_progress
from idsolve._cli.options import add_file_options, add_solving_options, read_diagram, solving_arguments
from idsolve._errors import LimitError, ModelError
from idsolve._formats.files import format_names
from idsolve._model.diagram import InfluenceDiagram, origin_of
from idsolve._model.node import listing
from idsolve._model.order import first_known, remembered
from idsolve._planning.forgetting import first_forgetful
from idsolve._solving.plan import RECALLS
from idsolve._solving.result import Interrupted, Result, record

_READ_BY_HUGIN_OR_PYAGRUM = ("NET", "BIFXML", "JGUM", "XDSL")


def register(commands: Any) -> None:
    known = format_names("and", "idsolve JSON", "GeNIe XDSL", "pyAgrum JGUM", "Hugin NET", "OpenMarkov PGMX")
    parser = commands.add_parser(
        "solve",
        help="find the best policy for a file",
        description=f"Find the policy of maximum expected utility. Reads {known} files. Ctrl-C prints the "
        "best result so far.",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    add_file_options(parser)
    add_solving_options(parser, (*RECALLS, "both"))
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    diagram = read_diagram(args.file, args)
    if args.recall == "both":
        return _run_both(diagram, args)
    return _print_result(diagram, args, *solve_file(diagram, args))


def _run_both(diagram: InfluenceDiagram, args: argparse.Namespace) -> int:
    """Perfect recall gets half of the time limit, and limited recall what is left."""
    seconds = args.time_limit
    first = argparse.Namespace(**{**vars(args), "recall": "perfect", "time_limit": seconds and seconds / 2})
    perfect, status = solve_file(diagram, first)
    if status:
        return _print_result(diagram, first, perfect, status)
    left = seconds and max(seconds - perfect.stats.seconds, 0.0)
    second = argparse.Namespace(**{**vars(args), "recall": "limited", "method": "auto", "time_limit": left})
    try:
        limited, status = solve_file(diagram, second)
    except Interrupted:
        return _print_result(diagram, first, perfect, 130)
    print_comparison(perfect, limited, args.json)
    return status


def _print_result(diagram: InfluenceDiagram, args: argparse.Namespace, result: Result, status: int) -> int:
    note = _recall_note(diagram, result) if args.recall == "perfect" else None
    if args.json:
        print(json.dumps(record(result)))
    else:
        from idsolve._cli.summary import print_summary  # Only text needs the analyses loaded.

        print_summary(result, args.time_limit, args.memory_limit, args.threads)
    if note:
        print(note if args.json else f"\n{note}", file=sys.stderr if args.json else sys.stdout)
    return status


def solve_file(diagram: InfluenceDiagram, args: argparse.Namespace) -> tuple[Result, int]:
    """The result and the exit status. After Ctrl-C, that is the best result so far."""
    try:
        with live_progress() as progress:
            return idsolve.solve(diagram, **solving_arguments(args, diagram), progress=progress), 0
    except Interrupted as interrupt:
        if interrupt.result is None:
            raise
        return interrupt.result, 130
    except (ModelError, LimitError) as error:
        raise type(error)(f"{args.file}: {error}") from None


def _recall_note(diagram: InfluenceDiagram, result: Result) -> str | None:
    """A note if Hugin or pyAgrum, which assume limited recall, may find another value for this file."""
    if origin_of(diagram).format not in _READ_BY_HUGIN_OR_PYAGRUM:
        return None
    decisions = result.policy.decisions
    name = first_forgetful(diagram, decisions, frozenset(result.policy._case.evidence))
    if name is None:
        return None
    extra = remembered(diagram[name], first_known(diagram, decisions))
    return (
        f"Note: under perfect recall {name!r} also knows {listing(extra, 4)}, which the file does not "
        "draw; Hugin and pyAgrum read only the arcs (--recall limited) and may give another value."
    )
