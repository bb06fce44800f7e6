"""Serves the kernel in `drawing`: it takes the draws, makes room for tokens, and says which a firing may take."""

from __future__ import annotations

import numpy as np

from srn.analysis.simulation import drawing
from srn.analysis.simulation.activity import Monitor
from srn.analysis.simulation.clocks import Clocks, Timeline
from srn.analysis.simulation.drawing import OF_ARRIVALS, OF_MARKINGS, OF_PATHS, OF_TOKENS, Draws, follow_drawing
from srn.analysis.simulation.estimators import Estimator
from srn.analysis.simulation.observing import LONG_RUN, Estimators, Scores
from srn.analysis.simulation.steps import ENDED, Cursor, Net, integer, real
from srn.analysis.simulation.summaries import Summary, Window, summarize
from srn.analysis.simulation.tallies import Tally
from srn.analysis.simulation.tokens import CHOICE_SLOTS, OUTSIDE, Choices, Effect, Queues
from srn.runtime import machine
from srn.runtime.native.kernel import I64
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.places import label
from srn.statespace.codegen.records import HEADER, INDICES, NUMBER
from srn.statespace.grouping import Watched
from srn.statespace.tagging import why_a_batch, why_ambiguous, why_no_order

# Draws are summed so many at a time. What a seed gives depends on it in the last digits, so it must stay as it is.
_DRAWS = 1 << 16
# A rate that reads more places than this is looked at in fewer markings, to see whether it reads its own queue. There
# would be too many to keep. It is empirical.
_MOST_READ_BY_RATE = 3
_BYTES_A_TOKEN = 32.0  # its two doubles, twice while they are copied
_NO_KEY = -1


class Collector:
    """Holds the `summaries` of one batch, one for each of its groups."""

    def __init__(self, flat_net: FlatNet, estimator: Estimator, window: Window, groups: int) -> None:
        seen, program = estimator.observation, flat_net.program
        assert seen.statistic
        self._flat_net, self._statistic, self._window = flat_net, seen.statistic, window
        self._call = estimator.call(program)
        self.summaries = [Summary()] * groups
        source, places = OF_MARKINGS if seen.kind == LONG_RUN else OF_PATHS, []
        if seen.statistic.is_sojourn:
            source, places = OF_ARRIVALS if seen.statistic.function == "mean" else OF_TOKENS, self._places(estimator)
        self._draws = Draws(
            source, _DRAWS, integer(), integer(), np.empty(_DRAWS), np.empty(_DRAWS), np.empty(_DRAWS, np.int64),
            np.empty(_DRAWS, np.int64), real(), integer(), integer(), integer(), integer(),
        )  # fmt: skip
        size, number = len(places), np.full(len(flat_net.places.initial), OUTSIDE, np.int64)
        number[places] = range(size)
        head, length = np.zeros((2, size), np.int64)
        self._queues = Queues(size, 1, number, np.array(places, np.int64), head, length, *np.zeros((2, size)))
        if source == OF_TOKENS:
            self._make_room(max((flat_net.places.initial[place] for place in places), default=0))
        self._effect = Effect(np.zeros(size), real(), real(), integer(), real(), real(), real())
        asks = np.zeros(len(program.transitions), np.int64)
        for transition, service in program.service.items():
            asks[transition] = bool(service.servers or (service.rate and seen.statistic.order is None))
        asks[[number for number, delay in program.delays.items() if delay.has_servers]] = True  # to be refused
        self._read: list[set[int]] = [set() for _ in asks]
        self._choices = self._no_choices(asks)

    def _places(self, estimator: Estimator) -> list[int]:
        """The positions in the marking of the places whose tokens the estimator counts."""
        flat_net, tokens = self._flat_net, estimator.observation.reward
        assert tokens and tokens.rate_reward
        read: set[int] = set()
        flat_net.constants.update(zip(self._call.slots, estimator.captured, strict=True))
        flat_net.run(tokens.rate_reward, Watched(flat_net.places.initial, read), [])
        return sorted(read)

    def follow(
        self, net: Net, cursor: Cursor, estimators: Estimators, scores: Scores, timeline: Timeline, clocks: Clocks,
        monitor: Monitor, tally: Tally, steps: int,
    ) -> int:  # fmt: skip
        """Takes and returns what `paths.follow` does."""
        self._draws.steps[0] = steps
        while True:
            own = self._draws, self._queues, self._effect, self._choices
            status = follow_drawing(net, cursor, estimators, scores, timeline, clocks, monitor, tally, *own)
            if status in (drawing.DRAWN, ENDED):
                self._take_draws()
            elif status == drawing.NEEDS_ROOM:
                self._make_room(self._effect.longest[0])
            elif status == drawing.NEEDS_CHOICE:
                self._supply_choice(net)
            elif status == drawing.MET_BATCH:
                self._note_batch(net, int(cursor.group[0]))
            if status < drawing.DRAWN:
                return status

    def _take_draws(self) -> None:
        draws = self._draws
        if count := int(draws.written[0]):
            values, weights, is_cut = draws.value[:count], draws.weight[:count], draws.is_cut[:count] != 0
            with np.errstate(all="ignore"):
                summary = summarize(self._statistic, self._window, values, weights, is_cut, draws.replication[:count])
            self.summaries[draws.group[0]] = self.summaries[draws.group[0]].merged(summary)
            draws.written[0] = 0

    def _make_room(self, tokens: float) -> None:
        """Repeating each ring keeps every token at its distance from the head."""
        queues = self._queues
        room = max(queues.room, 1 << int(tokens).bit_length())
        machine.require_memory(_BYTES_A_TOKEN * room * queues.size, f"following {tokens:,.0f} tokens in one place")
        entered, carry = (
            np.tile(field.reshape(queues.size, queues.room), room // queues.room).ravel()
            for field in (queues.entered, queues.carry)
        )
        self._queues = queues._replace(room=room, entered=entered, carry=carry)

    def _no_choices(self, asks: I64) -> Choices:
        return Choices(
            is_random=int(self._statistic.order == "random"),
            asks=asks,
            first_read=np.cumsum([0, *map(len, self._read)], dtype=np.int64),
            read=np.array([place for read in self._read for place in sorted(read)], np.int64),
            keys=np.full(CHOICE_SLOTS, _NO_KEY, np.int64),
            answers=np.zeros(CHOICE_SLOTS),
        )

    def _pending(self, net: Net) -> tuple[int, list[float], str]:
        """The transition of the pending firing, its indices, and its name."""
        record = net.firings[self._draws.pending[0] :]
        transition, indices = int(record[NUMBER]), record[HEADER : HEADER + int(record[INDICES])].tolist()
        return transition, indices, label(self._flat_net.program.transitions[transition].name, indices)

    def _supply_choice(self, net: Net) -> None:
        """File the answer for the pending firing. If that read new places, start afresh with keys that cover them."""
        transition, indices, name = self._pending(net)
        if transition in self._flat_net.program.delays:
            raise self._call.at.error(why_no_order(name))
        service = self._flat_net.program.service[transition]
        function = service.servers or service.rate
        assert function
        read: set[int] = set()
        servers = self._flat_net.run_member(function, Watched(net.marking.tolist(), read), indices)
        if not service.servers and self._queues.place[self._effect.source[0]] in read:
            raise self._call.at.error(why_ambiguous(name))
        known = self._read[transition]
        if read - known and (service.servers or len(read | known) <= _MOST_READ_BY_RATE):
            known |= read
            self._choices = self._no_choices(self._choices.asks)
        else:
            key = int(self._draws.key[0])
            self._choices.keys[key % CHOICE_SLOTS] = key
            self._choices.answers[key % CHOICE_SLOTS] = servers if service.servers else 1.0

    def _note_batch(self, net: Net, group: int) -> None:
        taken, given = int(self._effect.taken[0]), int(self._effect.given[0])
        refusal = why_a_batch(self._pending(net)[2], taken, given)
        self.summaries[group] = self.summaries[group]._replace(refusal=refusal)
        self._draws.knows_batch[0] = 1
