"""The kernel that the runner starts, since the user's "python3" may be of another environment."""

import os
import sys

import numpy as np
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from paper import paths


class OwnKernel(AsyncKernelManager):
    """Starts this interpreter, whatever kernel is asked for."""

    @property
    def kernel_spec(self) -> KernelSpec:
        environment = {
            # The checkout's sirlib comes before any installed one.
            "PYTHONPATH": os.pathsep.join(map(str, (paths.ROOT, paths.NOTEBOOKS, paths.STUDIES))),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        }
        if os.environ.get("SIRLIB_OUTPUT_DIR"):  # the kernel starts in another folder
            environment["SIRLIB_OUTPUT_DIR"] = str(paths.output_root())
        options = "--HistoryManager.enabled=False", "--ext=paper.tables", "--log-level=CRITICAL"
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", *options]
        return KernelSpec(argv=command, language="python", env=environment | portable_arithmetic())


def portable_arithmetic() -> dict[str, str]:
    """Variables that make NumPy and OpenBLAS round alike on all x86-64 processors with AVX2.

    Left alone, each picks the routines that suit the processor. Their last digits differ, and a
    sampler soon turns that into other draws.
    """
    simd = np.show_config(mode="dicts")["SIMD Extensions"]
    found = [*simd.get("baseline", []), *simd.get("found", [])]
    if not {"AVX2", "X86_V3"} & set(found):
        return {}
    known = [*simd.get("found", []), *simd.get("not found", [])]
    wider = [name for name in known if name.startswith(("AVX512", "X86_V4"))]
    return {"OPENBLAS_CORETYPE": "Haswell", "NPY_DISABLE_CPU_FEATURES": " ".join(wider)}
