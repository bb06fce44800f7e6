"""These tests are about the numerical methods, so each net is solved whole, though many of them have a reduction."""

import sys

import pytest

from srn.analysis.solve import cache


@pytest.fixture(autouse=True)
def whole_chains(monkeypatch):
    monkeypatch.setattr(cache, "WORTH_LOOKING", sys.maxsize)
