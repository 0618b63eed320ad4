"""From a log of past cases to the durations and arrival rates that the problems take."""

import lazy_loader

# The names are listed in __init__.pyi. Every `sdp` command loads this package, and most of them
# have no use for pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
