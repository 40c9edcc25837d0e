"""`idsolve report`: solve one file, and write a web page on the result."""

import argparse
import os
from typing import Any

from idsolve._atomic import check_unprotected
from idsolve._cli.options import add_file_options, add_solving_options, amount, read_diagram
from idsolve._cli.solve import solve_file

_AFTER_INTERRUPT = 2.0  # Seconds of analysis: whoever pressed Ctrl-C does not want to wait.


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "report",
        help="write a web page with the policy, its risk and its sensitivity",
        description="Solve a file, and write one HTML page that needs no network: the recommendation, the "
        'policy, its risk, the value of information and the sensitivity. Needs: pip install "idsolve[draw]"',
    )
    parser.add_argument("-o", "--output", required=True, metavar="PAGE.html", help="the file to write")
    seconds = "seconds for the analyses after the solve; the page names what is left out (default: 30)"
    parser.add_argument("--analysis-time", type=amount, default=30.0, metavar="S", help=seconds)
    add_file_options(parser)
    add_solving_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from idsolve._drawing.picture import require_extra
    from idsolve._drawing.report import check_target, report

    require_extra()
    check_unprotected(check_target(args.output))
    diagram = read_diagram(args.file, args)
    result, status = solve_file(diagram, args)
    title = diagram.name or os.path.basename(args.file)
    seconds = min(args.analysis_time, _AFTER_INTERRUPT) if status else args.analysis_time
    limits = {"time_limit": seconds, "memory_limit": args.memory_limit, "threads": args.threads}
    report(result, args.output, title=title, **limits)
    print(f"Wrote {args.output}")
    return status
