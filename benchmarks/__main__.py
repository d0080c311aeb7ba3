"""Run the benchmarks that are named, or all, and print a Markdown table."""

import importlib
import os
import platform
import sys
import tempfile
import warnings
from contextlib import chdir

import psutil

NAMES = (
    *("data", "survival", "tails", "herds", "glm", "capital", "trail"),
    *("commands", "cluster", "scaling"),
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    warnings.simplefilter("ignore")
    memory = psutil.virtual_memory().total / 1e9
    print(
        f"{os.cpu_count()} cores, {memory:.0f} GB, {platform.machine()}, Python {platform.python_version()}\n"
    )
    print("| what | measured | target | met |\n| --- | --- | --- | --- |")
    for name in names or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for what, measured, target, met in module.run():
                print(
                    f"| {what} | {measured} | {target} | {'yes' if met else '**no**'} |", flush=True
                )


if __name__ == "__main__":
    main(sys.argv[1:])
