"""erasurefs beside its peers."""

import os

from systems import ERASUREFS, Btrfs, Erasurefs, Glusterfs, Mergerfs, Snapraid, System
from systems import drop_caches, run
from workloads import GIB, MIB, Results, random_io, read_file, read_tree, untar, write_file

SYSTEMS = [Erasurefs, Btrfs, Mergerfs, Glusterfs, System]
LOST = (1, 4, 7, 10)


def print_table(results, rows, rates=False):
    print("\n| | " + " | ".join(system.name for system in SYSTEMS) + " |")
    print("|---" * (len(SYSTEMS) + 1) + "|")
    for row in rows:
        cells = []
        for key in ((system.name, row) for system in SYSTEMS):
            if key not in results:
                cells.append("")
            elif rates:
                cells.append(f"{results[key]:,.0f}")
            else:
                cells.append(f"{results[key]:.2f} s ({results['cpu', key]:.2f} CPU)")
        print(f"| {row} | " + " | ".join(cells) + " |")


def print_ratio(results, row, peer, rates=False):
    if (peer, row) not in results:
        return
    ratio = results[peer, row] / results["erasurefs", row]
    print(f"{row}: {1 / ratio if rates else ratio:.2f} times the speed of {peer}")


def streams(scratch, rounds):
    results = Results()
    rows = ["Write 1 GiB, then fsync", "Read 1 GiB, cold", "The same with 4 disks lost"]
    for kind in SYSTEMS * rounds:
        with kind(scratch) as system:
            drop_caches()
            with results.timing((system.name, rows[0])):
                write_file(system.top / "file")
            system.chill()
            with results.timing((system.name, rows[1])):
                read_file(system.top / "file")
            if kind is Erasurefs:
                system.disks = [disk for n, disk in enumerate(system.disks) if n not in LOST]
                system.chill()
                with results.timing((system.name, rows[2])):
                    read_file(system.top / "file")
        if system.peak_bytes:
            results.add((system.name, "Daemon's peak memory, MiB"), system.peak_bytes / MIB)
    print_table(results, rows)
    print_table(results, ["Daemon's peak memory, MiB"], rates=True)
    for row, peer in [(0, "btrfs"), (1, "btrfs"), (1, "mergerfs")]:
        print_ratio(results, rows[row], peer)
    share = results["erasurefs", rows[1]] / results["erasurefs", rows[2]]
    print(f"{rows[2]}: {share:.0%} of the healthy rate")


def trees(scratch, rounds):
    results = Results()
    rows = ["Untar /usr/include", "Read that tree, cold"]
    archive = scratch / "tree.tar"
    run("tar", "-cf", archive, "-C", "/usr", "include")
    for kind in [kind for kind in SYSTEMS if kind.lists_directories] * rounds:
        with kind(scratch) as system:
            drop_caches()
            archive.read_bytes()
            with results.timing((system.name, rows[0])):
                untar(archive, system.top)
            system.chill()
            with results.timing((system.name, rows[1])):
                read_tree(system.top)
    archive.unlink()
    print_table(results, rows)
    for row in rows:
        print_ratio(results, row, "mergerfs")


def random_writes(scratch, rounds):
    results = Results()
    rows = ["Random 4 KiB writes a second", "The same, fsync after each"]
    for kind in SYSTEMS * rounds:
        with kind(scratch) as system:
            path = system.top / "file"
            write_file(path, 256 * MIB)
            for row, option in zip(rows, ["--end_fsync=1", "--fsync=1"]):
                system.chill()
                results.add((system.name, row), random_io(path, "write", option)["iops"])
    print_table(results, rows, rates=True)
    print_ratio(results, rows[0], "mergerfs", rates=True)
    print_ratio(results, rows[1], "btrfs", rates=True)


def rebuild(scratch, rounds):
    results = Results()
    for _ in range(rounds):
        with Erasurefs(scratch) as pool:
            write_file(pool.top / "file")
            pool.lose(*LOST)
            drop_caches()
            with results.timing("erasurefs"):
                report = run(ERASUREFS, "rebuild", *pool.disks)
                os.sync()
        with Snapraid(scratch) as array:
            for disk in array.disks[:8]:
                write_file(disk / "file", GIB // 8)
            array.command("sync")
            for number in LOST:
                next(array.disks[number].iterdir()).unlink()
            drop_caches()
            with results.timing("snapraid"):
                array.command("fix")
                os.sync()
    print(f"\n{report.strip()}")
    for name in ("erasurefs", "snapraid"):
        print(f"Rebuild 4 of 12 disks, 1 GiB stored, {name}: {results[name]:.2f} s "
              f"({results['cpu', name]:.2f} CPU)")
    print(f"{results['snapraid'] / results['erasurefs']:.2f} times the speed of snapraid fix")
