"""python -m benchmarks [resources] [groups] [likelihood] [posterior] [tools] [filters]"""

import importlib
import os
import sys
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from llvmlite import binding

sys.path[:0] = [str(Path(__file__).parents[1] / folder) for folder in ("notebooks", "studies")]
os.environ["JAX_NUM_CPU_DEVICES"] = str(os.cpu_count())  # lets pmap split a batch over the cores

names = ("llvmlite", "jax", "blackjax", "filterpy", "numpyro", "epyestim")
libraries = ", ".join(f"{name} {version(name)}" for name in names if find_spec(name))
print(f"{os.cpu_count()} cores ({binding.get_host_cpu_name()}), {libraries}")
# Resources go first: a child's peak memory is counted from its parent's size, and JAX is large.
for part in sys.argv[1:] or ["resources", "groups", "likelihood", "posterior", "tools", "filters"]:
    table = importlib.import_module(f"benchmarks.{part}").measure()
    print(f"\n{part}\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}", flush=True)
