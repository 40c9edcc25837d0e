"""The diagram, and how it was solved."""

from collections.abc import Iterator

from idsolve._analysis.history import plan_of
from idsolve._analysis.wording import counted
from idsolve._drawing import graphs
from idsolve._drawing.page import Html, figure, note, optional_figure, tag
from idsolve._limits import Limits
from idsolve._solving.result import Result

_QUICK_TO_PLAN = 60  # Nodes. Planning a join tree cannot be interrupted, so it must be known to be quick.


def section(result: Result, limits: Limits) -> Iterator[Html]:
    case = result.policy._case
    kinds: list[str] = [node.kind for node in case.planned.nodes.values()]
    shapes = {"chance": "oval", "decision": "box", "utility": "hexagon"}
    counts = [f"{counted(kinds.count(kind), kind + ' node')} ({shape})" for kind, shape in shapes.items()]
    knows = "all earlier decisions and all that they saw" if case.recall == "perfect" else "only its parents"
    solved = f"Solved by the method {result.method} in {result.stats.seconds:.3f} s"
    yield tag("p", f"{', '.join(counts)}. {solved}, under {case.recall} recall: a decision knows {knows}.")
    yield figure(graphs.diagram_picture(case.planned, case))
    if case.recall != "perfect":
        return
    was_quick = result.method == "jointree" and result.stats.seconds < limits.remaining
    if len(kinds) > _QUICK_TO_PLAN and not was_quick:
        yield note("The join tree is left out, since planning it could take too long.")
        return
    yield from optional_figure(
        "Join tree",
        "The groups of variables that the method jointree works on together, before any evidence. "
        "The largest sets its cost.",
        lambda: graphs.join_tree_picture(plan_of(case).join_tree()),
    )
