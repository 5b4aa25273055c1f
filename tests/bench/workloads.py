"""What is done to a filesystem, and how it is timed."""

import json
import os
import statistics
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

from systems import run

MIB = 1 << 20
GIB = 1 << 30
NOISE = memoryview(os.urandom(64 * MIB))


def busy_seconds():
    """CPU time of the whole machine, so that the kernel's threads count too."""
    user, nice, system, _, _, irq, softirq = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + irq + softirq) / os.sysconf("SC_CLK_TCK")


class Results:
    """Samples by name; a figure is their median."""

    def __init__(self):
        self.samples = defaultdict(list)

    def add(self, name, value):
        self.samples[name].append(value)

    def __getitem__(self, name):
        return statistics.median(self.samples[name])

    def __contains__(self, name):
        return name in self.samples

    @contextmanager
    def timing(self, name):
        busy, start = busy_seconds(), time.perf_counter()
        yield
        self.add(name, time.perf_counter() - start)
        self.add(("cpu", name), busy_seconds() - busy)


def write_file(path, size=GIB):
    fd = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    for offset in range(0, size, MIB):
        start = offset % len(NOISE)
        assert os.write(fd, NOISE[start:start + MIB]) == MIB
    os.fsync(fd)
    os.close(fd)


def read_file(path, size=GIB):
    buffer = bytearray(MIB)
    with open(path, "rb", buffering=0) as file:
        assert sum(iter(lambda: file.readinto(buffer), 0)) == size


def settle(directory):
    """sync(2) does not reach a FUSE daemon, and fsync does not reach a peer's other files."""
    fd = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(fd)
    except OSError:
        pass
    os.close(fd)
    os.sync()


def untar(archive, directory):
    run("tar", "-xf", archive, "-C", directory)
    settle(directory)


def read_tree(directory):
    run("sh", "-c", 'tar -cf - -C "$1" . | cat > /dev/null', "sh", directory)


def random_io(path, direction, *options):
    """Returns fio's account of three seconds of 4 KiB requests."""
    report = run("fio", "--name=random", f"--filename={path}", f"--rw=rand{direction}", "--bs=4k",
                 "--ioengine=psync", "--runtime=3", "--refill_buffers", "--output-format=json",
                 *options)
    return json.loads(report[report.index("{"):])["jobs"][0][direction]
