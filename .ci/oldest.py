"""Prints the lowest versions that pyproject.toml declares, as requirements for pip."""

import argparse
import re
import tomllib
from pathlib import Path

# These ask for a newer NumPy or Matplotlib than we do.
NEED_NEWER = {"cupy-cuda13x", "nvidia-cuda-nvrtc", "python-sensors"}


def name(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="*")
    parser.add_argument("--with-tests", action="store_true", help="add the tests' own tools")
    arguments = parser.parse_args()
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    declared = settings["project"]["dependencies"]
    for extra in arguments.extras:
        declared += settings["project"]["optional-dependencies"][extra]
    print(*(requirement.replace(">=", "==") for requirement in declared), sep="\n")
    if arguments.with_tests:
        settled = NEED_NEWER | set(map(name, declared))
        tools = settings["dependency-groups"]["test"]
        print(*(tool for tool in tools if name(tool) not in settled), sep="\n")


if __name__ == "__main__":
    main()
