"""Short ways to solve a text, on a chosen path."""

from contextlib import contextmanager

import pytest

import srn
from srn.runtime.native.kernel import policy

PATHS = ("plain", "compiled")


@contextmanager
def forced(path):
    before, policy.forced = policy.forced, path
    try:
        yield
    finally:
        policy.forced = before


def solve(text, **options):
    return srn.parse(text, name="m.srn").solve(**options)


def failure(text, kind=srn.ModelError, **options):
    with pytest.raises(kind) as caught:
        solve(text, **options)
    return caught.value


def markings(text):
    """The tangible markings, as a set of tuples."""
    return set(map(tuple, srn.parse(text).chain().markings.tolist()))
