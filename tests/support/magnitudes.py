"""Changes to a diagram that must not matter, and long processes to try them on."""

from dataclasses import dataclass

import numpy as np
import pytest

import idsolve

NEEDLESS = "needless"


@dataclass
class Changed:
    """A value v of the original diagram is `unit * v + shift` in `diagram`."""

    diagram: idsolve.InfluenceDiagram
    shift: float = 0.0
    unit: float = 1.0

    def expects(self, value, stakes):
        """The value after the change, to the promised precision and the rounding of the total."""
        return pytest.approx(self.unit * value + self.shift, rel=4e-16, abs=1e-9 * self.unit * stakes)


def rebuilt(d, table_of=lambda node: node.table, states_of=lambda node: node.states):
    twin = idsolve.InfluenceDiagram()
    for name, node in d.nodes.items():
        if node.kind == "chance":
            twin.add_chance(name, node.states, node.parents, table_of(node))
        elif node.kind == "utility":
            twin.add_utility(name, node.parents, table_of(node))
        else:
            twin.add_decision(name, states_of(node), node.parents, node.allowed)
    return twin


def with_fire(d, loss=1e12, chance=1e-9):
    twin = d.copy()
    twin.add_chance("Fire", ["yes", "no"], table=[chance, 1 - chance])
    twin.add_utility("Ruin", ["Fire"], [-loss, 0])
    return Changed(twin, -loss * chance)


def with_constant(d, constant=1e12):
    twin = d.copy()
    twin.add_utility("Wealth", table=constant)
    return Changed(twin, constant)


def in_unit(d, unit):
    return Changed(rebuilt(d, lambda node: node.table * (unit if node.kind == "utility" else 1)), unit=unit)


def with_needless_action(d, penalty, apart):
    """Decisions get one more action, like their first but for a penalty. That is a utility of its own if
    `apart`, and else goes into a table that the decision has already, where there is one.
    """
    touched = {
        name for node in d.nodes.values() if node.allowed is not None for name in (*node.parents, node.name)
    }
    decisions = [name for name, node in d.nodes.items() if node.kind == "decision" and name not in touched]
    utilities = [node for node in d.nodes.values() if node.kind == "utility" and not apart]
    hosts = {
        name: next((node.name for node in utilities if name in node.parents), None) for name in decisions
    }

    def widened(node):
        table = node.table
        for axis, parent in enumerate(node.parents):
            if parent in hosts:
                copy = table.take([0], axis) - penalty * (hosts[parent] == node.name)
                table = np.concatenate([table, copy], axis)
        return table

    twin = rebuilt(d, widened, lambda node: [*node.states, *[NEEDLESS] * (node.name in hosts)])
    for name in (name for name, host in hosts.items() if host is None):
        twin.add_utility(f"Penalty{name}", [name], [0] * len(d[name].states) + [-penalty])
    return Changed(twin)


CHANGES = {
    "fire": with_fire,
    "rarer fire": lambda d: with_fire(d, 2.0**130, 2.0**-120),
    "constant": with_constant,
    "penalty of 1e15": lambda d: with_needless_action(d, 1e15, apart=False),
    "penalty of 1e40": lambda d: with_needless_action(d, 1e40, apart=False),
    "penalty of 1e15 apart": lambda d: with_needless_action(d, 1e15, apart=True),
    "penalty of 1e40 apart": lambda d: with_needless_action(d, 1e40, apart=True),
    "unit of 1e-12": lambda d: in_unit(d, 1e-12),
    "unit of 1e12": lambda d: in_unit(d, 1e12),
}


def stakes(d, policy, evidence=None):
    absolute = rebuilt(d, lambda node: np.abs(node.table) if node.kind == "utility" else node.table)
    return idsolve.evaluate(absolute, policy, evidence=evidence)


@dataclass
class Process:
    """A hidden state, read before each action. `move` is [state, action, next] and `see` [state, reading]."""

    start: np.ndarray
    move: np.ndarray
    see: np.ndarray
    pay: np.ndarray
    discount: float = 1.0

    def diagram(self, stages):
        d, states = idsolve.InfluenceDiagram(), range(len(self.start))
        d.add_chance("S0", states, table=self.start)
        for t in range(stages):
            d.add_chance(f"O{t}", range(self.see.shape[1]), [f"S{t}"], self.see)
            d.add_decision(f"D{t}", range(self.pay.shape[1]), [f"O{t}", *[f"D{t - 1}"] * bool(t)])
            d.add_utility(f"U{t}", [f"S{t}", f"D{t}"], self.pay * self.discount**t)
            d.add_chance(f"S{t + 1}", states, [f"S{t}", f"D{t}"], self.move)
        return d

    def belief(self, history, t):
        """Just before decision `t`."""
        belief = self.start
        for stage in range(t + 1):
            belief = belief * self.see[:, history[f"O{stage}"]]
            belief = belief / belief.sum()
            belief = belief @ self.move[:, history[f"D{stage}"]] if stage < t else belief
        return belief

    def action_values(self, beliefs, left):
        """By the definition: for each row of `beliefs` and each action, what `left` decisions can earn."""
        values = beliefs @ self.pay
        if left > 1:
            later = np.einsum("bs,san,no->baon", beliefs, self.move, self.see)
            best = self.action_values(later.reshape(-1, len(self.start)), left - 1).max(axis=1)
            values = values + self.discount * best.reshape(later.shape[:3]).sum(axis=2)
        return values


def noisy_process(seed):
    """Few vectors describe its value, so it is solved by vector backups."""
    rng = np.random.default_rng([9, seed])
    move = 0.4 * np.eye(2)[:, np.newaxis] + 0.6 * rng.dirichlet([1, 1], (2, 2))
    see = np.array([[0.8, 0.2], [0.25, 0.75]])
    return Process(rng.dirichlet([3, 3]), move, see, 10 * np.eye(2) - 8 * rng.random((2, 2)))


def recurrent_process(seed, states=12):
    """Its beliefs recur, since moves are certain and readings exact, so it is solved by merging them."""
    rng = np.random.default_rng([10, seed])
    move = np.eye(states)[[[(s + 1) % states, (5 * s + 2) % states, s // 2] for s in range(states)]]
    see = np.eye(2)[(rng.random(states) < 0.3).astype(int)]
    return Process(np.full(states, 1 / states), move, see, rng.normal(0, 10, (states, 3)))
