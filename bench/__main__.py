"""python -m bench [module ...]: prints Markdown tables."""

import sys
from importlib import import_module

from sensorsel._backends.cpu import core, instruction_set

MODULES = [
    "shapes",
    "fit",
    "greedy",
    "keep_k",
    "time_and_bands",
    "swaps",
    "target",
    "network",
    "network_table",
    "gcn",
    "product",
    "fill",
    "imputer",
    "imputer_speed",
    "uncertainty",
    "kalman",
    "thin",
    "subset",
    "regression",
    "files",
    "drop_in",
    "chunked",
    "limits",
    "small",
    "scaling",
    "gpu",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(MODULES):
        sys.exit(f"no benchmark {sorted(unknown)}: choose from {MODULES}")
    print(f"{instruction_set}, {core.max_threads()} threads")
    for name in sys.argv[1:] or MODULES:
        import_module(f"bench.{name}").main()
