"""Well-known decision problems, ready to solve."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from idsolve._errors import ModelError
from idsolve._model.diagram import InfluenceDiagram, added_table
from idsolve._model.node import Floats, suggest

__all__ = ["maze", "oil_wildcatter", "pig_farm"]

_GRIDS = {
    "a": ["#.....#", "..#.#.*", "#.#.#.#", "..#.#..", "#.....#"],
    "b": [".#...#.", ".#...#.", "...#...", ".#..#..", ".#..*#."],
}
_STEPS = {"N": (0, -1), "E": (1, 0), "S": (0, 1), "W": (-1, 0)}
_WALL_REPORTED = {"noisy": (0.05, 0.9), "exact": (0.0, 1.0)}  # Where there is none, where there is one.
_FORWARD, _SIDEWAYS, _BACKWARD = 0.89, 0.01, 0.001  # The chance of a step, relative to the way intended.
_SLIPS = {"noisy": "NESW", "drift": "EW", "exact": ""}


def oil_wildcatter() -> InfluenceDiagram:
    """Raiffa's wildcatter decides whether to pay for a seismic test, then whether to drill."""
    d = InfluenceDiagram("oil wildcatter")
    d.add_chance("Oil", ["dry", "wet", "soaking"], table=[0.5, 0.3, 0.2])
    d.add_decision("Test", ["yes", "no"])
    tested = [[0.1, 0.3, 0.6, 0], [0.3, 0.4, 0.3, 0], [0.5, 0.4, 0.1, 0]]
    results = [[row, [0, 0, 0, 1]] for row in tested]
    d.add_chance("Result", ["closed", "open", "diffuse", "none"], ["Oil", "Test"], results)
    d.add_decision("Drill", ["yes", "no"], ["Test", "Result"])
    d.add_utility("Cost", ["Test"], [-10, 0])
    d.add_utility("Payoff", ["Oil", "Drill"], [[-70, 0], [50, 0], [200, 0]])
    return d


def pig_farm(months: int = 4) -> InfluenceDiagram:
    """Lauritzen and Nilsson's breeder tests a pig each month, may treat it, and sells it in the last."""
    _check_count("months", months)
    d = InfluenceDiagram(f"pig farm, {months} months")
    health = ["ill", "healthy"]
    d.add_chance("Health1", health, table=[0.1, 0.9])
    for m in range(1, months):
        d.add_chance(f"Test{m}", ["positive", "negative"], [f"Health{m}"], [[0.8, 0.2], [0.1, 0.9]])
        d.add_decision(f"Treat{m}", ["treat", "pass"], [f"Test{m}"])
        d.add_utility(f"Cost{m}", [f"Treat{m}"], [-100, 0])
        transition = [[[0.5, 0.5], [0.9, 0.1]], [[0.1, 0.9], [0.2, 0.8]]]
        d.add_chance(f"Health{m + 1}", health, [f"Health{m}", f"Treat{m}"], transition)
    d.add_utility("Price", [f"Health{months}"], [300, 1000])
    return d


def maze(
    layout: str | Sequence[str] = "a",
    stages: int = 5,
    sensors: str = "noisy",
    moves: str = "noisy",
    *,
    stay: bool = False,
    start_on_goal: bool = True,
) -> InfluenceDiagram:
    """The maze of Yuan, Wu and Hansen: a robot with four wall sensors should end on a goal.

    `layout` is "a", "b" or a list of rows of `.` (free), `#` (wall) and `*` (goal). `sensors` is "noisy"
    or "exact"; `moves` is "noisy", "exact" or "drift". The defaults are the model behind the paper's
    tables; `stay=True, start_on_goal=False` is the model that its text describes.
    """
    _check_count("stages", stages)
    _check_choice("sensors", sensors, list(_WALL_REPORTED))
    _check_choice("moves", moves, list(_SLIPS))
    cells = _cells(layout)
    start = (cells != "#") & (start_on_goal | (cells != "*"))
    if not start.any():
        raise ModelError("The maze has no cell to start on. Mark one with '.'.")
    actions = [*_STEPS, "stay"] if stay else list(_STEPS)
    columns, rows = (range(size) for size in cells.shape)

    d = InfluenceDiagram(f"maze {layout}" if isinstance(layout, str) else "maze")
    tables: dict[str, object] = dict(zip("xy", _factorise(_moves(cells, actions, moves)), strict=True))
    for heading in _STEPS:
        reported = np.take(_WALL_REPORTED[sensors], _walls(cells, heading).astype(int))
        tables[f"{heading.lower()}s"] = np.stack([reported, 1 - reported], axis=-1)

    def add(kind: str, t: int, states: Sequence[str | int], parents: list[str]) -> None:
        d.add_chance(f"{kind}{t}", states, parents, tables[kind])
        tables[kind] = added_table(d, f"{kind}{t}")

    start_x, start_y = _factorise(start / start.sum())
    d.add_chance("x0", columns, table=start_x)
    d.add_chance("y0", rows, ["x0"], start_y)
    for t in range(stages):
        here = [f"x{t}", f"y{t}"]
        for sensor in ("ns", "es", "ss", "ws"):
            add(sensor, t, ["wall", "open"], here)
        d.add_decision(f"d{t}", actions, [f"{sensor}{t}" for sensor in ("ns", "es", "ss", "ws")])
        add("x", t + 1, columns, [*here, f"d{t}"])
        add("y", t + 1, rows, [*here, f"d{t}", f"x{t + 1}"])
    d.add_utility("u", [f"x{stages}", f"y{stages}"], cells == "*")
    return d


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, Integral) or value < 1:
        raise ModelError(f"`{name}` must be a whole number of at least 1; got {value!r}.")


def _check_choice(name: str, value: str, choices: list[str]) -> None:
    if value not in choices:
        raise ModelError(f"There is no {name}={value!r}. {suggest(str(value), choices)}")


def _cells(layout: str | Sequence[str]) -> np.typing.NDArray[np.str_]:
    """The grid's characters, indexed by column and then row."""
    if isinstance(layout, str):
        _check_choice("layout", layout, list(_GRIDS))
        layout = _GRIDS[layout]
    if len({len(row) for row in layout}) != 1 or not set().union(*layout) <= set(".#*"):
        raise ModelError("A maze is a list of equally long rows of '.' (free), '#' (wall) and '*' (goal).")
    return np.array([list(row) for row in layout]).T


def _walls(cells: np.typing.NDArray[np.str_], heading: str) -> np.typing.NDArray[np.bool_]:
    """Whether each cell has a wall next to it in that direction."""
    dx, dy = _STEPS[heading]
    walled = np.pad(cells == "#", 1, constant_values=True)
    return walled[1 + dx : 1 + dx + cells.shape[0], 1 + dy : 1 + dy + cells.shape[1]]


def _moves(cells: np.typing.NDArray[np.str_], actions: list[str], moves: str) -> Floats:
    """The probability of (x', y') given x, y and the action."""
    table = np.zeros((*cells.shape, len(actions), *cells.shape))
    xs, ys = np.indices(cells.shape)
    for a, action in enumerate(actions):
        stays = 1.0
        for heading, (dx, dy) in _STEPS.items():
            if action == "stay" or (heading != action and heading not in _SLIPS[moves]):
                continue
            slip = _BACKWARD if _STEPS[action] == (-dx, -dy) else _SIDEWAYS
            chance = _FORWARD if heading == action else slip
            stays -= chance
            x, y = np.nonzero(~_walls(cells, heading))
            table[x, y, a, x + dx, y + dy] = chance
        table[xs, ys, a, xs, ys] = stays
    return np.asarray(table / table.sum(axis=(-2, -1), keepdims=True))


def _factorise(joint: Floats) -> tuple[Floats, Floats]:
    """P(x) and P(y | x) from P(x, y) on the last two axes."""
    x = joint.sum(axis=-1, keepdims=True)
    y = np.divide(joint, x, out=np.full_like(joint, 1 / joint.shape[-1]), where=x > 0)
    return x[..., 0], y
