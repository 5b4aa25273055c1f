"""Fixtures for tests on real mounts. They need root and /dev/fuse, and fail without them."""

import contextlib
import itertools

import pytest

pytest.register_assert_rewrite("pool")

from pool import Pool, Scratch  # noqa: E402


@pytest.fixture
def scratch():
    """An empty directory. Anything still mounted below it is unmounted afterwards."""
    with contextlib.closing(Scratch()) as directory:
        yield directory.path


@pytest.fixture
def make_pool(scratch):
    """
    make_pool(disks, layout, *format_options, user=None, mount=True) gives a formatted Pool.
    `disks` is a count, or a list of tmpfs sizes in bytes.
    """
    numbers = itertools.count()
    with contextlib.ExitStack() as pools:
        def make(disks=6, layout="4+2", *format_options, user=None, mount=True):
            pool = Pool(scratch / f"pool{next(numbers)}", disks, user)
            pools.callback(pool.close)
            pool.format(layout, *format_options)
            if mount:
                pool.mount()
            return pool
        yield make


@pytest.fixture
def pool(make_pool):
    """A mounted 4+2 pool on six directories."""
    return make_pool()
