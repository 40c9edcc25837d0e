"""Exact solution of multistage influence diagrams. The names in `__all__` are the public interface."""

import importlib as _importlib
import typing as _typing

# Importing a name as itself tells type checkers that it is public.
from idsolve import _notebook
from idsolve import examples as examples
from idsolve._errors import FormatError as FormatError
from idsolve._errors import IdsolveError as IdsolveError
from idsolve._errors import IdsolveWarning as IdsolveWarning
from idsolve._errors import LimitError as LimitError
from idsolve._errors import ModelError as ModelError
from idsolve._formats.bridges import from_pyagrum as from_pyagrum
from idsolve._formats.bridges import to_networkx as to_networkx
from idsolve._formats.bridges import to_pyagrum as to_pyagrum
from idsolve._formats.files import read as read
from idsolve._formats.files import write as write
from idsolve._limits import Progress as Progress
from idsolve._limits import Status as Status
from idsolve._model.diagram import InfluenceDiagram as InfluenceDiagram
from idsolve._model.node import Node as Node
from idsolve._policy.policy import Policy as Policy
from idsolve._solving.plan import Plan as Plan
from idsolve._solving.plan import plan as plan
from idsolve._solving.plan import solve as solve
from idsolve._solving.result import Result as Result
from idsolve._solving.result import Stats as Stats
from idsolve._solving.scenarios.batch import Batch as Batch

__version__ = "0.1.0"

_notebook.register_views()

# Loaded on first use, so that a program that only solves starts sooner.
_DEFERRED = {
    "_analysis.history": ("action_values", "best_actions"),
    "_analysis.information": ("rank_information", "value_of_information"),
    "_analysis.policy_files": ("load_policy", "save_policy"),
    "_analysis.policy_table": ("policy_table",),
    "_analysis.risk": ("RiskProfile", "risk_profile"),
    "_analysis.sensitivity": ("probabilistic_sensitivity", "sensitivity", "tornado"),
    "_analysis.strategy": ("strategy_graph",),
    "_analysis.variants": ("fix_decisions",),
    "_drawing.draw": ("draw",),
    "_drawing.report": ("report",),
    "_policy.evaluation": ("evaluate",),
    "_policy.posterior": ("posterior",),
    "_policy.simulation": ("simulate",),
}

if _typing.TYPE_CHECKING:
    from idsolve._analysis.history import action_values as action_values
    from idsolve._analysis.history import best_actions as best_actions
    from idsolve._analysis.information import rank_information as rank_information
    from idsolve._analysis.information import value_of_information as value_of_information
    from idsolve._analysis.policy_files import load_policy as load_policy
    from idsolve._analysis.policy_files import save_policy as save_policy
    from idsolve._analysis.policy_table import policy_table as policy_table
    from idsolve._analysis.risk import RiskProfile as RiskProfile
    from idsolve._analysis.risk import risk_profile as risk_profile
    from idsolve._analysis.sensitivity import probabilistic_sensitivity as probabilistic_sensitivity
    from idsolve._analysis.sensitivity import sensitivity as sensitivity
    from idsolve._analysis.sensitivity import tornado as tornado
    from idsolve._analysis.strategy import strategy_graph as strategy_graph
    from idsolve._analysis.variants import fix_decisions as fix_decisions
    from idsolve._drawing.draw import draw as draw
    from idsolve._drawing.report import report as report
    from idsolve._policy.evaluation import evaluate as evaluate
    from idsolve._policy.posterior import posterior as posterior
    from idsolve._policy.simulation import simulate as simulate
else:

    def __getattr__(name: str) -> object:
        for module, names in _DEFERRED.items():
            if name in names:
                return getattr(_importlib.import_module(f"idsolve.{module}"), name)
        raise AttributeError(f"module 'idsolve' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(set(globals()).union(*_DEFERRED.values()))

    __all__ = [name for name in __dir__() if not name.startswith("_")]
