"""Files to store in a pool, and ways to tell whether they are still the same."""

import errno
import hashlib
import os
import random

from pool import MIB

KIB = 1024


def write_random(path, size):
    """Writes bytes that do not compress and never repeat, at any size."""
    with open(path, "wb") as file:
        for at in range(0, size, MIB):
            file.write(os.urandom(min(MIB, size - at)))


def prose(size, seed=0):
    """Bytes that compress to about a third."""
    chance = random.Random(seed)
    words = [chance.randbytes(8).hex().encode() for _ in range(200)]
    return b" ".join(chance.choices(words, k=size // 17 + 1))[:size]


def digest(path):
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()


def digest_or_none(path):
    """None for a file that gives EIO."""
    try:
        return digest(path)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        return None


def digests(root, reader=digest):
    """Maps the path of each file, as fsck would name it, to a digest of its bytes."""
    return {f"/{path.relative_to(root)}": reader(path)
            for path in sorted(root.rglob("*")) if path.is_file() and not path.is_symlink()}


def populate(root, large_bytes=6 * MIB, large_count=2, small_count=40):
    """Makes large and small files in a directory, and returns the digests of all that it holds."""
    (root / "small").mkdir(parents=True)
    for number in range(large_count):
        write_random(root / f"large{number}", large_bytes + 17)
    for number in range(small_count):
        write_random(root / "small" / str(number), number * 997 % (40 * KIB))
    return digests(root)


def fill_up(directory, file_bytes=4 * MIB):
    """Writes files until `write` gives ENOSPC; returns how many bytes it took, and the digests."""
    directory.mkdir(exist_ok=True)
    total, stored, full = 0, {}, False
    while not full:
        name, summed = f"fill{len(stored)}", hashlib.sha1()
        try:
            file = open(directory / name, "xb", buffering=0)
        except OSError as error:
            assert error.errno == errno.ENOSPC
            break
        with file:
            while file.tell() < file_bytes and not full:
                piece = os.urandom(256 * KIB)
                try:
                    summed.update(piece[:file.write(piece)])
                except OSError as error:
                    assert error.errno == errno.ENOSPC
                    full = True
            os.fsync(file.fileno())
            total += file.tell()
        stored[f"/{name}"] = summed.hexdigest()
    return total, stored


def sync(path):
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def forget_cached(descriptor):
    """Makes the next reads of a file go to the daemon."""
    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def free_bytes(mountpoint):
    space = os.statvfs(mountpoint)
    return space.f_bavail * space.f_frsize
