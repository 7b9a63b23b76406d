"""Runs benchmarks, and rewrites their sections of the figures page and the README's headlines.

To add a section, give it a line in SECTIONS. The module's docstring is the section's method, and
what it prints is the section's Markdown, with no heading above the third level. A module that exits
with an error leaves its section as it was, unless its status is MISSED: a loss is a figure too.
"""

import argparse
import ast
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import headlines
from benchmarks.timing import MISSED, hardware

PROJECT = Path(__file__).parents[1]
PAGE = PROJECT / "docs" / "reference" / "figures.md"
README = PROJECT / "README.md"

# Each section's name, which is also its anchor, and its module in benchmarks/ with any arguments.
# {folder} stands for the page's folder. The page has the sections in this order.
SECTIONS = {
    "whole-step": "whole_step",
    "scan-growth": "scan_growth",
    "optimum": "optimum",
    "drop-ins": "drop_ins",
    "rankings-and-margins": "ambiguity",
    "parents": "parents",
    "probabilities": "probabilities speed",
    "probability-errors": "probabilities error",
    "probability-tolerance": "tolerance",
    "several-frames": "multiframe",
    "gating": "gating",
    "stone-soup": "stonesoup_associators",
    "growth": "growth",
    "algorithms": "algorithms --plot {folder}/sweep.png",
    "three-methods": "algorithms_pure",
    "cliffs": "cliffs_growth",
    "search-for-cliffs": "cliffs_search",
    "partition": "partition",
    "stopping": "stopping",
    "stopping-at-scale": "stopping radar-5000k",
    "reading": "reading",
    "starting": "starting",
    "kernel-targets": "kernel_targets",
    "latency": "wire latency",
    "throughput": "wire throughput",
    "sizing": "wire sizing",
    "overload": "load overload",
    "mixed-load": "load mixed",
    "endurance": "load endurance",
    "soak": "soak 1000000",
    "soak-everywhere": "soak 250000 --everywhere",
    "trust": "trust",
    "raised-capacities": "raised_capacities",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.figures", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"default: all of {', '.join(SECTIONS)}")
    parser.add_argument("--page", type=Path, help="rewrite this copy, and leave the README alone")
    args = parser.parse_args()
    if unknown := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"{unknown[0]!r} is no section: name any of {', '.join(SECTIONS)}")
    page = (args.page or PAGE).resolve()
    if not page.is_file():
        parser.error(f"{page} is no file: copy {PAGE} there first")

    failed = []
    for name in args.sections or SECTIONS:
        started = time.perf_counter()
        run = _run(name, page.parent)
        if run.returncode not in (0, MISSED):
            print(f"{run.stdout}\n{name} failed, and is left as it was", file=sys.stderr)
            failed.append(name)
            continue
        text = with_section(page.read_text("utf-8"), name, section(name, run.stdout, hardware()))
        page.write_text(text, "utf-8")
        print(f"{name}: rewritten after {time.perf_counter() - started:.0f} s", flush=True)
    if page == PAGE.resolve():
        _, sections = split(page.read_text("utf-8"))
        README.write_text(headlines.rewritten(README.read_text("utf-8"), sections), "utf-8")
    return 1 if failed else 0


def section(name: str, output: str, machine: str) -> str:
    """A section's Markdown: its heading, method, figures, command and hardware."""
    source = Path(__file__).with_name(f"{SECTIONS[name].split()[0]}.py")
    method = ast.get_docstring(ast.parse(source.read_text("utf-8")))
    return (
        f"## {name.replace('-', ' ').capitalize()}\n\n{method}\n\n{output.strip()}\n\n"
        f"Command: `python -m benchmarks.figures {name}`. Hardware: {machine}."
    )


def split(page: str) -> tuple[str, dict[str, str]]:
    """The page's introduction, and each section by its name."""
    introduction, *sections = (part.strip() for part in re.split(r"^(?=## )", page, flags=re.M))
    return introduction, {
        "-".join(text.splitlines()[0].lower().split()[1:]): text for text in sections
    }


def with_section(page: str, name: str, text: str) -> str:
    """The page with this section replaced or added. Those that no benchmark writes come last."""
    introduction, sections = split(page)
    sections[name] = text
    generated = [sections.pop(each) for each in SECTIONS if each in sections]
    return "\n\n".join([introduction, *generated, *sections.values()]) + "\n"


def _run(name: str, folder: Path) -> subprocess.CompletedProcess[str]:
    # A process for each, so that no benchmark inherits another's memory or threads.
    module, *arguments = (word.format(folder=folder) for word in shlex.split(SECTIONS[name]))
    command = [sys.executable, "-X", "utf8", "-m", f"benchmarks.{module}", *arguments]
    return subprocess.run(command, cwd=PROJECT, stdout=subprocess.PIPE, encoding="utf-8")


if __name__ == "__main__":
    sys.exit(main())
