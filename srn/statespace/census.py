"""Estimates from below how many markings a net has, by capture and recapture (Petersen's method) with random walks.

Two teams of walkers start from random markings on the frontier of the search. Let each team see marking x with chance
q(x). A team then sees sum(q) markings on average, and the teams share sum(q^2), which is at least sum(q)^2 / N if there
are N markings (Cauchy and Schwarz). So seen * seen / shared estimates at most N, however badly the walks mix or end.

A walker sees all successors of its marking, since they are listed anyway. To save memory, only a fixed share of all
markings is looked for, chosen by their hash, and the estimate is scaled up.

The bound holds too if only a window of the steps counts, which leaves out the crowded markings where walks start or
die. What is left to guard against is luck: the teams may share far fewer markings than they do on average. That is
likely only if shared markings come in long runs, so the length of such runs is measured, and the margin grows with it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import I64
from srn.runtime.native.primitives import LOW_63_BITS, MULTIPLIER
from srn.statespace.codegen.runner import Runner
from srn.statespace.packing import MAX_WIDTH, Layout, repack
from srn.statespace.search import FINE, Batch, expand
from srn.statespace.store import Store
from srn.statespace.successors import Evaluator

_SURPRISE = 10  # a shortfall of shared markings is allowed for unless its chance is below exp(-this)
_DOUBT = 1.5  # on the root of the shared markings, in the decision to give up, where a mistake costs only time

# The rest are empirical.
_EDGES = (0, 3, 6, 10, 16, 24, 40, 64, 96, 144, 200, 512)  # of the windows, in steps. The last is the length of a walk.
_TRIAL_EDGES = (6, 24, 64)  # of the windows of a short trial, which spares most nets that fit the long walks
_TRIAL_WALKERS = 24  # in a team
_TRIAL_SHARE = 0.04  # of the target. If the trial shows fewer markings, there is no more to do.
_FIRST_WALKERS = 8  # in a team
_GROWTH = 0.4  # of the walkers, from one look at the counts to the next
_SEEN_A_STEP = 5  # markings, on average, which sets the share that is looked for
_MOST_STEPS = 15  # of a team, for each root of the count that is to be shown
_TWINS = 10  # pairs of walkers that measure the runs
_FIRINGS_A_CALL = 1 << 15  # few enough to stay in the processor's cache
_MORE_BITS = 4  # for the walks, in a place that has held more than one token and so may be a counter


class _Visits(NamedTuple):
    digests: I64  # of the markings. If two share one, the estimate only gets lower.
    steps: I64
    walkers: I64


class _Count(NamedTuple):
    """What the teams saw in a window."""

    pairs: int  # the distinct markings of one team, times those of the other
    shared: int

    def at_least(self, run: float) -> float:
        """The estimate, with Chernoff's bound on the mean of `shared` if that comes in independent runs this long."""
        return self.pairs / (math.sqrt(self.shared) + math.sqrt(_SURPRISE * run)) ** 2

    def shows_at_most(self, markings: float) -> bool:
        return self.pairs <= markings * max(0.0, math.sqrt(self.shared) - _DOUBT) ** 2

    def may_show(self, target: float, more: float) -> bool:
        """Whether `more` times as many steps have a chance to show that there are `target` markings."""
        return not self.shows_at_most(target) and self.pairs * more**2 > target * _SURPRISE


def estimate_above(store: Store, runner: Runner, target: float) -> float | None:
    """A cautious estimate of the markings (or orbits) if that exceeds `target`. The search must have a frontier."""
    walks = _Walks(store, runner)
    most_steps, target = _MOST_STEPS * math.sqrt(target), target * walks.share
    trial = _counts([walks.walk(walks.starts(2 * _TRIAL_WALKERS), _TRIAL_EDGES[-1])])
    if all(trial[window].shows_at_most(_TRIAL_SHARE * target) for window in pairwise(_TRIAL_EDGES)):
        return None
    rounds: list[_Visits] = []
    walkers, run = 0, 0.0
    while True:
        more = max(_FIRST_WALKERS, int(_GROWTH * walkers))
        rounds.append(walks.walk(walks.starts(2 * more)))
        walkers += more
        counts = _counts(rounds).values()
        if any(count.at_least(1.0) > target for count in counts):
            run = run or walks.length_of_runs()
            if (estimate := max(count.at_least(run) for count in counts)) > target:
                return estimate / walks.share
        left = 2 * most_steps / walks.steps
        if left <= 1 or not any(count.may_show(target, left / math.sqrt(run or 1.0)) for count in counts):
            return None


def _counts(rounds: list[_Visits]) -> dict[tuple[int, int], _Count]:
    """The count of each window, by its edges. The even walkers are one team, and the odd ones the other.

    A marking gets a bit for each team and each stretch between two edges in which that team saw it.
    """
    digests, steps, walkers = map(np.concatenate, zip(*rounds, strict=True))
    stretches = len(_EDGES) - 1
    bits = np.repeat(1 << np.arange(stretches), np.diff(_EDGES))[steps] << walkers % 2 * stretches
    order = digests.argsort()
    firsts = np.flatnonzero(np.diff(digests[order], prepend=-1))
    patterns, times = np.unique(np.bitwise_or.reduceat(bits[order], firsts), return_counts=True)
    counts = {}
    for first, last in combinations(range(len(_EDGES)), 2):
        window = (1 << last) - (1 << first)
        one, other = patterns & window != 0, (patterns >> stretches) & window != 0
        pairs = int(times[one].sum()) * int(times[other].sum())
        counts[_EDGES[first], _EDGES[last]] = _Count(pairs, int(times[one & other].sum()))
    return counts


def _mixed(words: I64) -> I64:
    """A hash of each word, which serves as a random number."""
    for _ in range(2):
        words = (words * MULTIPLIER) & LOW_63_BITS
        words ^= words >> 32
    return words


class _Walks:
    """Walkers that step together, each to one of its distinct successors, all equally likely.

    A walk ends at a dead marking, and where the net's code fails or a count outgrows its field. So every marking that
    is visited can be reached. The random numbers are the same in every run.
    """

    def __init__(self, store: Store, runner: Runner) -> None:
        self._store, self._runner = store, runner
        union = store.layout.unpack(np.bitwise_or.reduce(store.graph().key_rows, axis=0))[0].tolist()
        widths = [min(bits.bit_length() + _MORE_BITS, MAX_WIDTH) if bits > 1 else 1 for bits in union]
        self._layout = Layout(widths, (), store.layout.symmetry)
        self._batch = Batch.empty(_FIRINGS_A_CALL, _FIRINGS_A_CALL + runner.most_firings, self._layout.words)
        self.share = min(1.0, _SEEN_A_STEP * store.done / store.arcs)
        self.steps = 0
        self._drawn = 1
        self._trodden = np.empty((0, self._layout.words), np.int64)  # a key from each step of the last walks

    def _random(self, count: int) -> I64:
        self._drawn += count
        return _mixed(np.arange(self._drawn - count, self._drawn, dtype=np.int64))

    def starts(self, count: int) -> I64:
        """The keys of random markings of the frontier."""
        store = self._store
        chosen = store.graph().key_rows[store.done + self._random(count) % (store.found - store.done)]
        keys = np.empty((count, self._layout.words), np.int64)
        repack(count, store.layout.fields, chosen.ravel(), self._layout.fields, keys.ravel())
        return keys

    def walk(self, keys: I64, length: int = _EDGES[-1]) -> _Visits:
        """What is seen on a walk from each key."""
        walkers = np.arange(len(keys))
        seen, trodden = [], []
        for step in range(length):
            if not len(keys):
                break
            self.steps += len(keys)
            trodden.append(keys[step % len(keys)].copy())
            moved, keys, rows, digests = map(np.concatenate, zip(*self._step(keys), strict=True))
            seen.append((digests, np.full(len(rows), step, np.int16), walkers[rows]))
            walkers = walkers[moved]
        self._trodden = np.array(trodden)
        return _Visits(*map(np.concatenate, zip(*seen, strict=True)))

    def _step(self, keys: I64) -> Iterator[tuple[I64, I64, I64, I64]]:
        """For each batch: the rows that move on, their new keys, and the row and digest of each successor seen.

        The successor with the least salted hash is chosen, so one that several firings lead to is no likelier.
        """
        batch, first = self._batch, 0
        net = Evaluator.of(self._runner, self._layout, keys.ravel())
        while first < len(keys):
            last = min(len(keys), first + _FIRINGS_A_CALL)
            self._runner.timed(partial(expand, net, first, last, _FIRINGS_A_CALL, batch))
            ends = batch.ends[: batch.last[0] - first + 1]
            sizes = ends[1:] - ends[:-1]
            moved = sizes.nonzero()[0]
            listed = int(ends[-1])
            lots = _mixed(batch.digests[:listed] ^ self._random(len(sizes)).repeat(sizes))
            item_bits = (1 << listed.bit_length()) - 1
            chosen = np.minimum.reduceat(lots & ~item_bits | np.arange(listed), ends[moved]) & item_bits
            seen = (batch.digests[:listed] <= self.share * LOW_63_BITS).nonzero()[0]
            rows = ends.searchsorted(seen, "right") + (first - 1)
            yield first + moved, batch.keys.reshape(-1, self._layout.words)[chosen], rows, batch.digests[seen]
            first = int(batch.last[0]) + int(batch.status[0] != FINE)

    def length_of_runs(self) -> float:
        """How many markings two walkers share on average once they have met, which twins from one marking show."""
        starts = self._trodden[self._random(_TWINS) % len(self._trodden)]
        digests, _, walkers = self.walk(starts.repeat(2, axis=0))
        seen = [set(digests[walkers == walker].tolist()) for walker in range(2 * _TWINS)]
        return 1 + sum(len(one & other) for one, other in zip(seen[::2], seen[1::2], strict=True)) / _TWINS
