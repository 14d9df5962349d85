"""The filter of `sirlib.ekf`, only faster: generated from a model, vectorised and cached.

`formulas` differentiates the model. `state`, `predict` and `update` write the filter in `lanes`
and its `functions`. `schedule` and `loops` put that in order, or `columns` for a large state.
`machine` compiles it, `cache` keeps the result, and `running` calls it on threads.
"""

import functools
import os
import warnings
from types import ModuleType

from sirlib.errors import InputError


def engine() -> ModuleType | None:
    """The module that runs kernels, or None if the plain filter is wanted or has to do."""
    wanted = os.environ.get("SIRLIB_ENGINE", "").strip().lower()
    if wanted not in ("", "kernel", "numpy"):
        raise InputError(f"SIRLIB_ENGINE is {wanted!r}. Set it to numpy, or leave it unset.")
    return None if wanted == "numpy" else _compiled_engine()


@functools.cache
def _compiled_engine() -> ModuleType | None:
    try:
        from llvmlite import binding

        binding.check_jit_execution()
    except (ImportError, OSError) as error:
        warnings.warn(
            f"sirlib cannot run compiled code here ({error}), so it uses its plain NumPy filter. "
            "The results are the same, but a fit takes far longer. For speed, install llvmlite and "
            "allow executable memory. To silence this warning, set SIRLIB_ENGINE=numpy.",
            RuntimeWarning,
            stacklevel=3,
        )
        return None
    from sirlib.kernel import running

    return running
