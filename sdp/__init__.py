"""Exact stochastic dynamic programming.

Write a `Model` from `Decide` and `Chance` steps, `solve` it, and read the `Solution` with
`sdp.policies`.
"""

import lazy_loader

from sdp._support.moved import redirect_old_pickles

__version__ = "0.2.0"

# The names are listed in __init__.pyi. Numba takes a third of a second to import, and some
# commands never need it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

redirect_old_pickles(
    __name__,
    {
        "_domains": "_space.domains",
        "_errors": "_support.errors",
        "_simulation": "_results.simulation",
        "_storage": "_results.solution",
        "_table": "_support.frame",
    },
)
