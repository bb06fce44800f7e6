import pytest
from xml_helpers import assert_warns, tag, value

import srn


def labels(more="", **values):
    return "".join(f"<{name}><value>{text}</value></{name}>" for name, text in values.items()) + more


def place(key, **values):
    return tag("place", labels(**values), id=key)


def transition(key, **values):
    return tag("transition", labels(**values), id=key)


def arc(source, target, weight=1, kind="normal"):
    return tag("arc", labels(f'<type value="{kind}"/>', inscription=weight), id="a", source=source, target=target)


def pnml(*parts, **attributes):
    return srn.parse(tag("pnml", tag("net", "\n" + "".join(parts), **{"id": "n"} | attributes)), name="p")


def loop(*parts, tokens=3, weight=1, capacity=0, **values):
    """One marking, so the throughput of T is its rate."""
    a, t = place("A", initialMarking=tokens, capacity=capacity), transition("T", **{"timed": "true"} | values)
    return pnml(a, t, arc("A", "T", weight), arc("T", "A", weight), *parts)


WEAR = tag("definition", id="d1", name="wear rate", expression="5.0")
USES_WEAR = '<toolspecific tool="PIPE" rateDefinition="wear rate"/>'


@pytest.mark.parametrize(
    ("parts", "given", "rate", "warning"),
    [
        ((), {}, 1, ""),
        ((), {"rate": "2.0E-4"}, 2e-4, ""),
        ((), {"infiniteServer": "true", "tokens": "Default,3"}, 3, ""),
        ((), {"infiniteServer": "true", "rate": 2, "numberOfServers": 1}, 6, "PIPE 4.3 drops the rate"),
        ((), {"numberOfServers": 2}, 2, "numberOfServers"),
        ((WEAR,), {"rate": 2, "more": USES_WEAR}, 5, ""),
        ((), {"rate": "ceil(#(A)/2) + floor(#(A,Default)/2) * cap(A) - -1", "capacity": 10}, 13, ""),
        ((place("B. (x):y", initialMarking=4),), {"rate": "#(B. (x):y)"}, 4, ""),
        ((), {"tokens": "Red,3,Blue,0", "weight": "Blue,0,Red,2", "rate": "#(A@Red) + #(A@Blue)"}, 3, ""),
        ((), {"capacity": 3}, 1, ""),
        ((), {"capacity": 2}, 0, ""),
        ((), {"weight": "Default,#(A@Default)"}, 1, "must hold a token"),
        ((), {"weight": "#(A)", "tokens": 0}, 0, "must hold a token"),
        ((arc("A", "T", "", "inhibitor"),), {}, 0, ""),
        ((arc("A", "T", 3, "inhibitor"),), {}, 0, "PIPE 5 blocks at one token"),
        ((arc("A", "T", 4, "inhibitor"),), {}, 1, "PIPE 5 blocks at one token"),
        ((arc("A", "T", "Default,4", "inhibition"),), {}, 1, ""),
        ((transition("U", timed="true", priority=9),), {"priority": 1}, 1, "priority is ignored"),
        ((transition("U", timed="true", priority=9),), {"priority": 9}, 1, ""),
        ((), {"more": '<toolspecific tool="ProM"><delay/></toolspecific>'}, 1, "data for `ProM`"),
        ((), {"delay": 4}, 1, "does not read `delay`"),
    ],
)
def test_how_often_a_transition_fires(parts, given, rate, warning):
    model = loop(*parts, **given)
    assert value(model) == pytest.approx(rate)
    assert_warns(model, warning)


def test_parameters_can_be_set():
    start = tag("definition", name="N", expression=2) + place("B", more='<toolspecific markingDefinition="N"/>')
    model = loop(WEAR, start, more=USES_WEAR).set(wear_rate=7, N=4)
    assert (value(model), value(model, "tokens[B]")) == (7, 4)


@pytest.mark.parametrize(
    ("capacity", "weight", "tokens", "warning"),
    [(5, 1, 5, ""), (5, 2, 4, ""), (8, "#(A) + 1", 7, ""), ("Default,5", 1, 5, "Storm lets it pass")],
)
def test_a_place_fills_to_its_capacity(capacity, weight, tokens, warning):
    model = pnml(place("A", capacity=capacity), transition("T", timed="true"), arc("T", "A", weight))
    assert value(model, "tokens[A]") == pytest.approx(tokens)
    assert_warns(model, warning)


@pytest.mark.parametrize(
    ("first", "second", "net", "chance", "warning"),
    [
        ({"rate": 3}, {}, "n", 3 / 4, ""),
        ({"priority": 2}, {}, "n", 1, ""),
        ({"priority": 1}, {}, "n", 1 / 2, "so it is 1"),
        ({"priority": 1}, {}, "", 1, "so it is 0"),
        ({"more": "<priority><text>1</text></priority>"}, {}, "n", 1, "so it is 0"),
        ({"priority": "Default,1"}, {"priority": "Default,2"}, "n", 0, ""),
        ({"priority": 0}, {"timed": "true", "priority": 5}, "n", 1, ""),
        ({"rate": 0}, {}, "n", 0, "never fires"),
    ],
)
def test_choices(first, second, net, chance, warning):
    choices = transition("T", timed="false", **first) + transition("U", **second)
    model = pnml(place("A", initialMarking=1), place("B"), choices, arc("A", "T"), arc("A", "U"), arc("T", "B"), id=net)
    assert value(model, "tokens[B]") == pytest.approx(chance)
    assert_warns(model, warning)


def test_without_timing_pipe_means_immediate_and_the_standard_means_rate_1():
    parts = place("A", initialMarking=2), transition("T"), arc("A", "T")
    pipe, standard = pnml(*parts, type="P/T net"), pnml(*parts, type="http://www.pnml.org/version-2009/grammar/ptnet")
    assert (value(pipe, "mtta()"), value(standard, "mtta()")) == pytest.approx((0, 2))
    assert_warns(pipe, "all are immediate")
    assert_warns(standard, "rate 1")


def test_ids_and_labels():
    named = {"P0": "P1", "P1": "queue", "17": "done", "P3": "min"}
    model = loop(*(place(key, name=label, initialMarking=n) for n, (key, label) in enumerate(named.items())))
    assert model.chain().places == ("A", "P0", "P1", "done", "P3")
    assert value(model, "mean(min(queue, done))") == 1
    assert_warns(model, "`P0 = P1`")


def test_several_nets():
    text = tag(
        "pnml", "".join(tag("net", labels(place("A", initialMarking=n), name=f"n{n}"), id=f"i{n}") for n in (1, 2))
    )
    assert [value(srn.parse(text, net=name), "tokens[A]") for name in ("i1", "n2")] == [1, 2]
    with pytest.raises(srn.UsageError, match="`i1`, `i2`"):
        srn.parse(text)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (place("B", more="<hlinitialMarking/>"), "`T` has `timed`, which a symmetric net cannot have"),
        (place("B", initialMarking="1,5"), "cannot read `1,5`"),
        (place("B", capacity="1.5"), "whole number"),
        (tag("place", id="B", initialMarking=2), "as an attribute"),
        (place("B", more="<initialMarking><token><value>1</value></token></initialMarking>"), "not in `value`"),
        (transition("U", more='<rate value="2"/>'), "not in `value`"),
        (transition("U", timed="yes"), "true or false"),
        (transition("U", rate="#(Z)"), "no place `Z`"),
        (transition("U", more=USES_WEAR), "no constant `wear rate`"),
        (arc("A", "T", kind="reset"), "kind `reset`"),
        (tag("transportArc", source="A", target="T"), "kind `transportArc`"),
        (arc("A", "A"), "joins a place and a transition"),
        (arc("T", "A", kind="inhibitor"), "from a place to a transition"),
        (tag("referencePlace", id="R", ref="R") + arc("R", "T"), "leads back to itself"),
    ],
)
def test_refusals(part, message):
    with pytest.raises(srn.ModelError, match=message):
        loop(part)


@pytest.mark.parametrize(
    ("tokens", "weight", "server", "rate"),
    [(1, 1.5, "false", 0), (2, 1.5, "false", 1), (3, 1.5, "true", 3), (3, 0.5, "true", 0), (3, "#(A)/2", "true", 3)],
)
def test_a_fractional_weight_is_needed_in_full_and_moved_in_part(tokens, weight, server, rate):
    model = loop(tokens=tokens, weight=weight, infiniteServer=server)
    assert value(model) == pytest.approx(rate)
    assert any("whole part" in warning for warning in model.warnings)


def test_half_of_the_tokens_leave():
    """With 0 to 3 busy, the departures take 0, 1, 1 and 2, so the chances are as 12 : 6 : 2 : 1."""
    nodes = place("F", initialMarking=3) + place("B") + transition("in", timed="true")
    half = "Default,(#(B)+1)/2"
    arcs = arc("F", "in") + arc("in", "B") + arc("B", "T", half) + arc("T", "F", half)
    assert value(pnml(nodes, transition("T", timed="true", rate=2), arcs), "tokens[B]") == pytest.approx(13 / 21)


def test_a_node_whose_name_was_cleared():
    model = pnml(place("", initialMarking=2), transition("T", timed="true"), arc("", "T"), arc("T", ""))
    assert value(model, "tokens[unnamed]") == 2
    model = pnml(place("A", initialMarking=2), transition("", timed="true"), arc("A", ""), arc("", "A"))
    assert value(model, "throughput[unnamed]") == 1
