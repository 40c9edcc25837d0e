"""A decision's rule as a table that a person can read."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass

from idsolve._analysis.choices import Survey
from idsolve._analysis.wording import columns_as_text, percent
from idsolve._limits import Limits
from idsolve._model.frames import as_mapping
from idsolve._model.node import Label
from idsolve._policy.given_rules import NoAction, find_decision
from idsolve._policy.inference import Inference, check_policy
from idsolve._policy.policy import Policy

_MOST_ROWS = 200_000
_SHOWN = 60


@dataclass(frozen=True, eq=False, repr=False)
class PolicyTable:
    """`actions` and `probabilities` are keyed by the states of `variables`, for the rows that can occur.

    Calling the table with a history gives the action, so it can stand in a policy for `evaluate`.
    """

    decision: str
    variables: tuple[str, ...]
    actions: Mapping[tuple[Label, ...], Label]
    probabilities: Mapping[tuple[Label, ...], float]

    def __call__(self, history: Mapping[str, Label]) -> Label:
        history = as_mapping(history, {})
        key = tuple([history[name] for name in self.variables])
        if key not in self.actions:
            row = ", ".join(f"{name}={state}" for name, state in zip(self.variables, key, strict=True))
            raise NoAction(f"The table for {self.decision!r} has no action for {row}, which did not occur.")
        return self.actions[key]

    def __repr__(self) -> str:
        lines, note = table_cells(self, _SHOWN)
        return "\n".join([*columns_as_text(lines), *([note] if note else [])])

    def _repr_html_(self) -> str:
        lines, note = table_cells(self, _SHOWN)
        rows = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for tag, line in zip(["th", *["td"] * len(lines)], lines, strict=False)
        ]
        return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>" + (f"<p>{note}</p>" if note else "")


def table_cells(table: PolicyTable, most: int) -> tuple[list[list[str]], str]:
    """A header and the `most` likeliest rows, and a sentence on the rest."""
    chances = table.probabilities
    shown = set(sorted(chances, key=lambda key: -chances[key])[:most])
    lines = [[*table.variables, table.decision, "probability"]]
    lines += [
        [*map(str, key), str(table.actions[key]), percent(chances[key])] for key in chances if key in shown
    ]
    rest = sum([chance for key, chance in chances.items() if key not in shown])
    left = len(chances) - len(shown)
    return lines, f"Not shown: {left:,} less likely rows, {percent(rest)} in all." if left else ""


def policy_table(policy: Policy, decision: str) -> PolicyTable:
    """What the policy does at a decision, over only the variables that matter and the rows that occur."""
    policy = check_policy(policy)
    find_decision(policy._case.planned, decision)
    survey = Survey(Inference.of(policy, Limits(memory_limit=2e9)), _MOST_ROWS)
    survey.examine([decision])
    found, nodes = survey.found[decision], policy._case.planned.nodes
    rows, chances = found.over(found.variables)
    axes = [nodes[name].states for name in (*found.variables, decision)]
    labelled = [tuple([axis[i] for axis, i in zip(axes, row, strict=True)]) for row in rows]
    actions = {row[:-1]: row[-1] for row in labelled}
    return PolicyTable(decision, found.variables, actions, dict(zip(actions, chances, strict=True)))
