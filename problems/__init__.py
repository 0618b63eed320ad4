"""Hospital planning problems. Each has `solve`, `evaluate`, `compare` and `policies`."""

import lazy_loader

from sdp._support.moved import redirect_old_pickles

# The names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

redirect_old_pickles(__name__, {"appointments._clock": "_core.clock", "_problem": "_core.problem"})
