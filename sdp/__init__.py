"""Exact finite-horizon stochastic dynamic programming.

Write a `Model` from `Decide` and `Chance` steps, `solve` it, and read the `Solution` with
`sdp.policies`.
"""

from typing import TYPE_CHECKING

from sdp._support.lazy import on_first_use

if TYPE_CHECKING:
    from sdp._functions.arguments import bind
    from sdp._model.laws import discretize
    from sdp._model.model import Model
    from sdp._model.steps import Chance, Decide
    from sdp._results.simulation import Simulation
    from sdp._results.solution import Solution
    from sdp._results.storage import load
    from sdp._solvers.simulate import simulate
    from sdp._solvers.solve import evaluate, solve
    from sdp._sources.adapters import from_gymnasium, from_quantecon
    from sdp._sources.arrays import from_arrays
    from sdp._sources.explore import explore
    from sdp._space.domains import Clipped, Grid
    from sdp._support.errors import ModelError
    from sdp._sweep.sweep import sweep

__all__ = [
    "Chance",
    "Clipped",
    "Decide",
    "Grid",
    "Model",
    "ModelError",
    "Simulation",
    "Solution",
    "bind",
    "discretize",
    "evaluate",
    "explore",
    "from_arrays",
    "from_gymnasium",
    "from_quantecon",
    "load",
    "simulate",
    "solve",
    "sweep",
]

# Numba takes a third of a second to import, and some commands never need it.
__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "Chance": "_model.steps",
        "Clipped": "_space.domains",
        "Decide": "_model.steps",
        "Grid": "_space.domains",
        "Model": "_model.model",
        "ModelError": "_support.errors",
        "Simulation": "_results.simulation",
        "Solution": "_results.solution",
        "bind": "_functions.arguments",
        "discretize": "_model.laws",
        "evaluate": "_solvers.solve",
        "explore": "_sources.explore",
        "from_arrays": "_sources.arrays",
        "from_gymnasium": "_sources.adapters",
        "from_quantecon": "_sources.adapters",
        "load": "_results.storage",
        "simulate": "_solvers.simulate",
        "solve": "_solvers.solve",
        "sweep": "_sweep.sweep",
    },
)
