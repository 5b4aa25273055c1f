"""Runs the benchmarks. See docs/performance.md for the method."""

import argparse
import tempfile
from pathlib import Path

import compare
import solo

SECTIONS = {section.__name__: section for section in [
    compare.streams, compare.trees, compare.random_writes, compare.rebuild, solo.random_reads,
    solo.slow_disks, solo.concurrency, solo.scale, solo.rebuild_under_load, solo.features]}


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--scratch", default="/var/tmp", help="on the volume to measure")
    parser.add_argument("--peers", help="only these, joined by commas")
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    arguments = parser.parse_args()
    for name in set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {name}")
    if arguments.peers is not None:
        compare.SYSTEMS[1:] = [system for system in compare.SYSTEMS[1:]
                               if system.name in arguments.peers.split(",")]
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        for name in arguments.sections or SECTIONS:
            SECTIONS[name](Path(scratch), arguments.rounds)


if __name__ == "__main__":
    main()
