"""Pictures of the diagram, the strategy and the join tree, laid out by Graphviz at a readable size."""

from __future__ import annotations

import itertools
import math
import re
import textwrap
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from idsolve._analysis.labels import describe_set
from idsolve._analysis.strategy import END, Step, Strategy, strategy_of
from idsolve._analysis.wording import counted, percent, printable
from idsolve._drawing.picture import BLUE, INK, MUTED, Picture
from idsolve._model.case import Case
from idsolve._model.diagram import InfluenceDiagram, topological_order
from idsolve._model.order import decision_order, first_known, remembered
from idsolve._policy.inference import Inference

_MOST_NODES, _MOST_STEPS, _MOST_CLIQUES = 60, 40, 24  # No more can be read on one page.
_MOST_REMEMBERED = 12  # More dashed arcs than this hide the diagram.
_MOST_ON_AN_ARC = 3  # States, or ranges of them.
_EFFORT = 30_000  # Histories followed for a strategy graph: far more than are drawn, yet quick.
_CHANCE = {"shape": "ellipse", "fillcolor": "#fdf3d7"}
_DECISION = {"shape": "box", "fillcolor": "#d9e8f8"}
_UTILITY = {"shape": "hexagon", "fillcolor": "#dcf1df"}
_STYLES = {"chance": _CHANCE, "decision": _DECISION, "utility": _UTILITY}
_LEFT_OUT = {"shape": "plain", "fillcolor": "white", "fontcolor": MUTED}

_PAGE_WIDTH, _PAGE_HEIGHT = 900, 1700  # Points. Shrunk to a page, a larger picture's text gets too small.
_LONGEST_LABEL = 90
_MOST_ARCS = 130  # More cannot be followed by eye, and are slow to lay out.
_FEWEST_NODES = 6  # A picture this small is shown even if it does not fit.
_EASY_FIT = 0.85  # A left-to-right layout within this share of the page is kept without trying another.
_FONT = {"fontname": "Helvetica", "fontcolor": INK}
_NODE = {"fontsize": 12, "style": "filled", "color": MUTED, "height": 0.4, "margin": "0.1,0.05"}
_graphviz = threading.Lock()  # The library keeps global state.


def diagram_picture(diagram: InfluenceDiagram, case: Case | None = None) -> Picture:
    """With the case that was solved, it shows the evidence and what each decision really knew."""
    nodes = diagram.nodes
    decisions = case.decisions if case else decision_order(diagram)
    stages = _stages(diagram, decisions)
    evidence = case.evidence_labels() if case else {}
    known = first_known(diagram, decisions) if case and case.recall == "perfect" else {}

    def sketch_of(count: int) -> _Sketch:
        sketch, shown = _Sketch(), _beginning(stages, count)
        recalled = {name: remembered(nodes[name], known) for name in decisions if name in shown and known}
        dashed = sum(map(len, recalled.values())) <= _MOST_REMEMBERED
        for name in filter(shown.__contains__, topological_order(diagram)):
            lines = [name, *([f"= {evidence[name]}"] if name in evidence else [])]
            if not dashed and recalled.get(name):
                lines.append(f"(remembers {len(recalled[name])})")
            border = str(1 + (name in evidence))
            sketch.node(name, _plain(lines, 18), **_STYLES[nodes[name].kind], penwidth=border)
            for parent in filter(shown.__contains__, nodes[name].parents):
                sketch.arc(parent, name)
            for earlier in filter(shown.__contains__, recalled.get(name, ()) if dashed else ()):
                sketch.arc(earlier, name, style="dashed", color=BLUE)
        if len(shown) < len(nodes):
            kept = f"the {len(shown)} nodes nearest the start"
            sketch.notes.append(f"Cut to {kept}, of {len(nodes):,}, and their arcs.")
        if any(recalled.values()) and dashed:
            sketch.notes.append("Dashed: what a decision remembers under perfect recall.")
        elif not dashed:
            sketch.notes.append("Each decision also remembers all earlier decisions, and all that they saw.")
        return sketch

    return _fitted(sketch_of, len(nodes), _MOST_NODES)


def _stages(diagram: InfluenceDiagram, decisions: Sequence[str]) -> list[list[str]]:
    """Growing lists of nodes. Each adds a decision, its ancestors, and the utilities that they complete."""
    nodes, placed, stages = diagram.nodes, dict[str, None](), []
    waiting = [node for node in nodes.values() if node.kind == "utility"]
    for target in [*decisions, *(node.name for node in waiting), *nodes]:
        if len(placed) > _MOST_NODES:
            break
        level = [] if target in placed else [target]
        while level:
            placed.update(dict.fromkeys(level))
            level = list(dict.fromkeys(p for name in level for p in nodes[name].parents if p not in placed))
        placed.update({node.name: None for node in waiting if all(p in placed for p in node.parents)})
        stages.append(list(placed))
    return stages


def _beginning(stages: Sequence[list[str]], count: int) -> set[str]:
    """At most `count` nodes: whole stages, unless those fill only half of the room or less."""
    whole = max([stage for stage in stages if len(stage) <= count], key=len, default=[])
    return set(whole if 2 * len(whole) > count or not stages else stages[-1][:count])


def strategy_picture(inference: Inference) -> Picture:
    # No path in the picture is longer than this, and later decisions only add to the work.
    horizon = None if len(inference.case.decisions) <= _MOST_STEPS else _MOST_STEPS
    strategy = strategy_of(inference, _EFFORT, horizon)
    steps, case = strategy.likeliest(_MOST_STEPS + 1), inference.case

    def sketch_of(count: int) -> _Sketch:
        sketch = _strategy_sketch(strategy, steps[:count], case)
        if parts := len(inference.controller.parts):
            sketch.notes.append(
                f"The {parts} independent parts come one after another, not in the order of time."
            )
        return sketch

    return _fitted(sketch_of, len(steps), _MOST_STEPS)


def _strategy_sketch(strategy: Strategy, shown: Sequence[int], case: Case) -> _Sketch:
    sketch, nodes, is_cut = _Sketch(), case.planned.nodes, False
    for current in sorted(shown)[:-1]:  # An observation is no use without something that follows it.
        step = strategy.steps[current]
        if not step.is_decision and not any(after in shown for after in step.following.values()):
            shown = [other for other in shown if other != current]
    if not shown:
        why = "Nothing is left to decide." if strategy.root == END else "The policy is too large to draw."
        sketch.node(END, why, **_LEFT_OUT)
    for current in shown:
        step = strategy.steps[current]
        if step.is_decision:
            action = nodes[step.name].states[next(iter(step.following))]
            label = _plain([f"{printable(step.name, 60)}: {action}", percent(step.probability)], 20, 120)
            sketch.node(current, label, **_DECISION)
        else:
            sketch.node(current, _plain([f"{step.name}?"], 18), **_CHANCE)
    for current in shown:
        step, branches = strategy.steps[current], dict[object, list[int]]()
        for after, states in strategy.branches(current).items():
            if after != END:
                branches.setdefault(after if after in shown else ("cut", current), []).extend(states)
        for head, states in branches.items():
            chance = sum([step.chances[state] for state in states])
            if head not in shown:
                sketch.node(head, f" ... {percent(chance)} ", **_LEFT_OUT)
                is_cut = True
            seen = "" if step.is_decision else describe_set(nodes[step.name].states, states, _MOST_ON_AN_ARC)
            label = " " + _plain([seen], 18, 200).replace("\\n", " \\n ") + " " if seen else ""
            sketch.arc(current, head, label=label, penwidth=f"{0.7 + 2 * chance:.2f}")
    if is_cut:
        sketch.notes += _what_is_cut([strategy.steps[current] for current in shown], case)
    return sketch


def _what_is_cut(shown: Sequence[Step], case: Case) -> Iterator[str]:
    reached = len({step.name for step in shown if step.is_decision})
    yield (
        f"Cut to the {counted(len(shown), 'most probable step')}, with {reached} of the "
        f"{counted(len(case.decisions), 'decision')}. The policy goes on at each ..., "
        "with the probability shown. A probability counts every way there, drawn or not."
    )
    if unfollowed := max([step.unfollowed for step in shown]):
        yield f"The probabilities leave out histories that were not followed, {percent(unfollowed)} in all."


def join_tree_picture(tree: Any) -> Picture:
    """`tree` is what `Plan.join_tree` returns."""
    import networkx

    root = tree.graph.get("root")
    links = list(itertools.islice(networkx.bfs_edges(tree, root), _MOST_CLIQUES)) if len(tree) else []

    def sketch_of(count: int) -> _Sketch:
        sketch = _Sketch(arrows=False)
        sketch.node(
            root, _clique(root or ["no variables"]), **_DECISION, style="filled,rounded", penwidth="2"
        )
        for parent, clique in links[: max(count - 1, 0)]:
            sketch.node(clique, _clique(clique), shape="box", style="filled,rounded", fillcolor="#f3f5f7")
            sketch.arc(parent, clique)
        cut = f" Cut to the {count} cliques nearest it, of {len(tree):,}." if count < len(tree) else ""
        sketch.notes.append(f"Blue: the strong root.{cut}")
        if cut:
            sketch.notes.append(f"The clique with the most variables has {max(map(len, tree)):,}.")
        return sketch

    return _fitted(sketch_of, len(tree), _MOST_CLIQUES)


def _clique(names: Iterable[str]) -> str:
    texts = [printable(name, 40) for name in sorted(names)]
    if len(texts) > 12:
        texts[11:] = [f"+{len(texts) - 11} more"]
    return _plain([", ".join(texts)], 28, 300)


def _plain(lines: Iterable[object], width: int = 24, most: int = _LONGEST_LABEL) -> str:
    """A Graphviz label that shows these lines as they are, wrapped."""
    wrapped = [part for line in lines for part in _wrap(printable(line, most), width)]
    text = "\n".join(wrapped).replace("\\", "\\\\").replace("&", "&amp;")
    return text.replace("<", "&lt;").replace('"', "&quot;").replace("\n", "\\n") or " "


def _wrap(text: str, width: int) -> list[str]:
    """Break at spaces. Break a word that is too long after an underscore, or failing that anywhere."""
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    piece = rf".{{1,{width + 6}}}$|.{{1,{width + 6}}}_|.{{1,{width + 6}}}"
    return [part for line in lines for part in re.findall(piece, line)]


class _Sketch:
    """A graph to be drawn. Nodes are numbered, so that no user's text is ever read as an identifier."""

    def __init__(self, arrows: bool = True) -> None:
        self.arrows = arrows
        self.notes: list[str] = []
        self.nodes: dict[Hashable, tuple[str, dict[str, str]]] = {}
        self.arcs: list[tuple[Hashable, Hashable, dict[str, str]]] = []

    def node(self, key: Hashable, label: str, **style: str) -> None:
        self.nodes[key] = f"n{len(self.nodes)}", {"label": label, **style}

    def arc(self, tail: Hashable, head: Hashable, **style: str) -> None:
        self.arcs.append((tail, head, style))

    def render(self, direction: str, kind: str) -> bytes:
        import pygraphviz

        with _graphviz:
            graph = pygraphviz.AGraph(directed=self.arrows, strict=False)
            graph.graph_attr.update(_FONT, rankdir=direction, nodesep=0.22, ranksep=0.3, pad=0.1, nslimit=4)
            if kind == "png":
                graph.graph_attr["dpi"] = 110
            if self.notes:  # The space matters: Graphviz 14 crashes on a label whose first line is empty.
                label = " \\n" + _plain(self.notes, 80, 400)
                graph.graph_attr.update(label=label, fontsize=11, fontcolor=MUTED)
            graph.node_attr.update(_FONT, **_NODE)
            graph.edge_attr.update(_FONT, fontsize=10.5, color=MUTED, arrowsize=0.7)
            for name, style in self.nodes.values():
                graph.add_node(name, **style)
            for tail, head, style in self.arcs:
                graph.add_edge(self.nodes[tail][0], self.nodes[head][0], **style)
            image: bytes = graph.draw(format=kind, prog="dot")
        # The titles hold only our numbers, which a browser would show as tooltips.
        return re.sub(rb"<title>[^<]*</title>\n?", b"", image) if kind == "svg" else image

    def overflow(self, direction: str) -> float:
        """How many times too large for a page the picture is."""
        size = re.search(rb'<svg width="([\d.]+)pt" height="([\d.]+)pt"', self.render(direction, "svg"))
        return max(float(size[1]) / _PAGE_WIDTH, float(size[2]) / _PAGE_HEIGHT) if size else math.inf


def _fitted(sketch_of: Callable[[int], _Sketch], count: int, most: int) -> Picture:
    """The largest sketch that fits a page. `sketch_of(n)` shows n of the `count` nodes, `most` at most."""
    shown = min(count, most)
    while True:
        sketch = sketch_of(shown)
        if shown <= _FEWEST_NODES or len(sketch.arcs) <= _MOST_ARCS:
            across = sketch.overflow("LR")
            down = math.inf if across <= _EASY_FIT else sketch.overflow("TB")
            if shown <= _FEWEST_NODES or min(across, down) <= 1:
                return Picture(partial(sketch.render, "LR" if across <= down else "TB"))
        shown = shown * 4 // 5  # Dropping a fifth each time needs few layouts.
