"""Compartment models with drifting parameters: declare, filter, smooth, sample, plot and save.

The method is in `ekf`, `smoother`, `tmcmc` and `models`. Surveillance is the package `sirwatch`.
"""

import lazy_loader

from sirlib import released

__version__ = "1.3.0"

# __init__.pyi lists the public names. They are imported on first use, so `sirlib --help` is quick.
__getattr__, __dir__, __all__ = released.forward(*lazy_loader.attach_stub(__name__, __file__))
