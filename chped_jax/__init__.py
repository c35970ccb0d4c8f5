"""Combined heat and power economic dispatch in JAX.

The names in `__all__` are the public interface. Each loads on first use, so that importing the
package pulls in neither JAX nor pandas, matplotlib or Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import InputError as InputError
    from .errors import InputWarning as InputWarning
    from .files.cases import load_case as load_case
    from .model.case import Case as Case
    from .model.case import ChpUnit as ChpUnit
    from .model.case import Cost as Cost
    from .model.case import Demand as Demand
    from .model.case import HeatUnit as HeatUnit
    from .model.case import Loss as Loss
    from .model.case import PowerUnit as PowerUnit
    from .model.case import Valve as Valve

_EXPORTS = {
    "algorithms.base": "Algorithm Space Step",
    "algorithms.de": "DE",
    "algorithms.ga": "GA",
    "algorithms.gwo": "GWO",
    "algorithms.hbo": "HBO",
    "algorithms.ica": "ICA",
    "algorithms.pso": "PSO TVACPSO TVIWPSO TVIWPSOCD",
    "algorithms.sco": "SCO TSCO",
    "algorithms.sfla": "SFLA",
    "constraints.members": "Members",
    "engine.run": "run",
    "engine.trials": "Trials",
    "model.problem": "Problem",
    "errors": "InputError InputWarning",
    "files.cases": "load_case save_case",
    "model.audit": "Audit",
    "solver.claims": "audit",
    "solver.solve": "Solution solve",
    "solver.profile": "solve_profile",
    "studies.study": "Study load_study",
    "studies.sweep": "sweep",
    "studies.results": "Results load_results",
    "report.study": "write_report",
    "report.tables": "save_table",
    "report.plots": "plot_convergence plot_costs plot_violation",
    "report.maps": "plot_demands plot_parameters",
    "model.case": "Case ChpUnit Cost Demand HeatUnit Loss PowerUnit Valve",
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("chped-jax")
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
