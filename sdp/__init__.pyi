from ._functions.arguments import bind as bind
from ._model.discretize import discretize as discretize
from ._model.model import Model as Model
from ._model.risk import CVaR as CVaR
from ._model.risk import Entropic as Entropic
from ._model.risk import WorstCase as WorstCase
from ._model.steps import Chance as Chance
from ._model.steps import Decide as Decide
from ._results.decision import Decision as Decision
from ._results.simulation import Simulation as Simulation
from ._results.solution import Solution as Solution
from ._results.solution import load as load
from ._solvers.explain import explain as explain
from ._solvers.simulate import simulate as simulate
from ._solvers.solve import evaluate as evaluate
from ._solvers.solve import solve as solve
from ._sources.adapters import from_gymnasium as from_gymnasium
from ._sources.adapters import from_quantecon as from_quantecon
from ._sources.arrays import from_arrays as from_arrays
from ._sources.explore import explore as explore
from ._space.domains import Clipped as Clipped
from ._space.domains import Grid as Grid
from ._support.errors import ModelError as ModelError
from ._support.frame import Table as Table
from ._sweep.sweep import sweep as sweep

__version__: str
