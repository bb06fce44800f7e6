"""Nets that are unbounded, count their firings or have no rates, in each tool's format."""

import pytest
from xml_helpers import tag, value

import srn

# A net is its places with their tokens, and its transitions with an input, outputs and a rate.
QUEUE = {"jobs": 0}, {"come": ("", "jobs", 1), "go": ("jobs", "", 2)}
COUNTER = {"idle": 1, "busy": 0, "made": 0}, {"start": ("idle", "busy", 1), "end": ("busy", "idle made", 4)}
RING = {"a": 1, "b": 0, "c": 0}, {"ab": ("a", "b", 1), "bc": ("b", "c", 2), "ca": ("c", "a", 2)}


def arcs(transitions):
    for name, (source, targets, _) in transitions.items():
        yield from [(source, name)] if source else []
        yield from ((name, target) for target in targets.split())


def pnml(places, transitions, holder="text", timed=None):
    def label(kind, text):
        return tag(kind, f"<{holder}>{text}</{holder}>")

    parts = [tag("place", label("initialMarking", tokens), id=name) for name, tokens in places.items()]
    for name, (*_, rate) in transitions.items():
        parts.append(tag("transition", label("rate", rate) + label("timed", timed) if timed else "", id=name))
    parts += [tag("arc", id="arc", source=source, target=target) for source, target in arcs(transitions)]
    return tag("pnml", tag("net", "".join(parts), id="n"))


def pipe(places, transitions, timed="true"):
    return pnml(places, transitions, "value", timed)


def timenet(places, transitions):
    parts = [tag("place", tag("label", text=name), id=name, initialMarking=n) for name, n in places.items()]
    for name, (*_, rate) in transitions.items():
        parts.append(tag("exponentialTransition", tag("label", text=name), id=name, delay=1 / rate))
    parts += [tag("arc", tag("inscription", text=1), id="arc", fromNode=a, toNode=b) for a, b in arcs(transitions)]
    return tag("net", "".join(parts), netclass="eDSPN")


def greatspn(places, transitions):
    nodes = [tag("place", name=name, marking=tokens) for name, tokens in places.items()]
    nodes += [tag("transition", name=name, type="EXP", delay=t[2], nservers=1) for name, t in transitions.items()]
    edges = [tag("arc", tail=a, head=b, kind="INPUT" if a in places else "OUTPUT") for a, b in arcs(transitions)]
    return tag("project", tag("gspn", tag("nodes", "".join(nodes)) + tag("edges", "".join(edges)), name="n"))


@pytest.mark.parametrize("write", [pipe, timenet, greatspn])
def test_an_open_queue(write):
    assert value(srn.parse(write(*QUEUE)), "tokens[jobs]") == pytest.approx(1)


def test_an_open_queue_without_timing():
    """At rate 1 each, an arrival of one job and a service of two leave a geometric tail, of the golden ratio."""
    text = pnml(*QUEUE).replace('target="go">', 'target="go"><inscription><text>2</text></inscription>')
    model = srn.parse(text)
    assert value(model, "throughput[go]") == pytest.approx(1 / 2)
    assert value(model, "tokens[jobs]") == pytest.approx(1 + 5**0.5 / 2)


@pytest.mark.parametrize(("write", "busy"), [(pnml, 1 / 2), (pipe, 1 / 5), (timenet, 1 / 5), (greatspn, 1 / 5)])
def test_a_place_that_only_counts(write, busy):
    found = srn.parse(write(*COUNTER)).solve()
    assert found["tokens[busy]"].value == pytest.approx(busy)
    assert found["throughput[end]"].value == pytest.approx(1 - busy)
    assert found["tokens[made]"].value == float("inf")


def test_an_untimed_ring_is_checked():
    found = srn.parse(pipe(*RING, timed="false")).check()
    assert found.invariants == ({"weights": {"a": 1, "b": 1, "c": 1}, "total": 1},)
    assert found.bounds == found.most_tokens == {"a": 1, "b": 1, "c": 1}
    assert (found.deadlock, found.class_sizes, found.counts["transient"]) == (None, (3,), 0)
    assert "no rates" in str(found) and "every marking leads" in str(found)


def test_an_untimed_net_may_cycle_or_die():
    places, transitions = RING
    more = {"enter": ("s", "a", 1), "quit": ("s", "", 1)}
    found = srn.parse(pipe(places | {"a": 0, "s": 1}, transitions | more, timed="false")).check()
    assert (found.deadlock["sequence"], found.class_sizes, found.counts["transient"]) == ("quit", (3, 1), 1)


def test_the_advice_for_a_net_without_rates_works():
    text = pipe(*RING, timed="false")
    model = srn.parse(text)
    for run in (model.solve, model.simulate):
        with pytest.raises(srn.ModelError, match="the net has no rates"):
            run()
    edited = model.to_text().replace("immediate", "timed").replace("weight", "rate").replace("a -> b", "a -> b rate 1")
    for mended in (edited, text.replace("false", "true")):
        assert value(srn.parse(mended), "tokens[a]") == pytest.approx(1 / 2)
