"""What the solver keeps from one chain to the next, and what it lets go."""

import gc
import weakref

import pytest

import srn
from srn.analysis.solve import cache

QUEUE = """param room = 3  place jobs
    timed arrive: none -> jobs rate 1 when jobs < {room}   timed serve: jobs -> none rate 2
    measure length = mean(jobs)"""


@pytest.mark.parametrize(
    "solve",
    [
        lambda: srn.parse(QUEUE.format(room="room")).sweep({"room": "3..6"}, jobs=1),
        lambda: srn.parse(QUEUE.format(room="x") + " fixpoint x = 8 + length / 1000 start 3").solve(),
    ],
    ids=["sweep", "fixpoint"],
)
def test_an_earlier_state_space_is_gone_before_the_next_is_explored(solve, monkeypatch, request):
    graphs, alive, exploration, state_space = [], [], cache.Exploration, cache.state_space

    def beginning(*given, **named):
        alive.append(sum(graph() is not None for graph in graphs))
        return exploration(*given, **named)

    def ended(graph, *rest):
        graphs.append(weakref.ref(graph.keys))
        return state_space(graph, *rest)

    monkeypatch.setattr(cache, "Exploration", beginning)
    monkeypatch.setattr(cache, "state_space", ended)
    monkeypatch.setattr(cache, "_WORTH_COLLECTING", 1)
    gc.disable()
    request.addfinalizer(gc.enable)
    solve()
    assert len(alive) > 1 and not any(alive)
