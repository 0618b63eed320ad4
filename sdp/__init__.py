"""Exact finite-horizon stochastic dynamic programming.

Write a `Model` from `Decide` and `Chance` steps, `solve` it, and read the `Solution` with
`sdp.policies`.
"""

from typing import TYPE_CHECKING

from sdp._lazy import on_first_use

if TYPE_CHECKING:
    from sdp._adapters import from_gymnasium, from_quantecon
    from sdp._arrays import from_arrays
    from sdp._domains import Clipped, Grid
    from sdp._errors import ModelError
    from sdp._explore import explore
    from sdp._functions import bind
    from sdp._laws import discretize
    from sdp._model import Model
    from sdp._simulate import simulate
    from sdp._simulation import Simulation
    from sdp._solution import Solution
    from sdp._solve import evaluate, solve
    from sdp._steps import Chance, Decide
    from sdp._storage import load
    from sdp._sweep import sweep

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
        "Chance": "_steps",
        "Clipped": "_domains",
        "Decide": "_steps",
        "Grid": "_domains",
        "Model": "_model",
        "ModelError": "_errors",
        "Simulation": "_simulation",
        "Solution": "_solution",
        "bind": "_functions",
        "discretize": "_laws",
        "evaluate": "_solve",
        "explore": "_explore",
        "from_arrays": "_arrays",
        "from_gymnasium": "_adapters",
        "from_quantecon": "_adapters",
        "load": "_storage",
        "simulate": "_simulate",
        "solve": "_solve",
        "sweep": "_sweep",
    },
)
