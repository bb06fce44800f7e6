import pytest
from xml_helpers import assert_warns, tag, value

import srn


def node(kind, name, **attributes):
    return tag(kind, f'<label text="{name}"/>', **{"id": f"0.{name}"} | attributes)


def arc(source, target, text=1, kind="arc"):
    return tag(kind, tag("inscription", text=text).strip(), id="a", fromNode=f"0.{source}", toNode=f"0.{target}")


def define(kind="definition", **expressions):
    return "".join(tag(kind, name=name, expression=text) for name, text in expressions.items())


def net(*parts, netclass="eDSPN"):
    namespace = "http://pdv.cs.tu-berlin.de/TimeNET/schema/eDSPN"
    return srn.parse(tag("net", "\n" + "".join(parts), netclass=netclass, xmlns=namespace), name="t")


def loop(more="", kind="exponential", weight=1, **attributes):
    """One marking, so the throughput of T is its rate."""
    nodes = node("place", "A", initialMarking=3) + node(f"{kind}Transition", "T", **attributes)
    return net(nodes, arc("A", "T", weight), arc("T", "A", weight), more)


@pytest.mark.parametrize(
    ("given", "rate", "warning"),
    [
        ({}, 1, ""),
        ({"delay": 4, "preemptionPolicy": "PRS", "DTSPNpriority": 3}, 1 / 4, ""),
        ({"delay": "1/2"}, 2, ""),
        ({"delay": "3/2"}, 2 / 3, ""),
        ({"delay": "d", "more": tag("definition", name="d", expression=0.5, defType="int")}, 2, ""),
        ({"delay": 2, "serverType": "InfiniteServer"}, 3 / 2, ""),
        ({"delay": "2 * #A", "serverType": "InfiniteServer"}, 1 / 6, "ignores InfiniteServer"),
        ({"delay": "d", "serverType": "InfiniteServer", "more": define(d="e", e="#A")}, 1 / 3, "ignores"),
        ({"delay": "IF #A>3: 2 IF #A>1: 0.5 ELSE 1;"}, 2, ""),
        ({"delay": "IF #A>3: 2; ELSE IF #A = 1 OR #A /= 3: 0.5; ELSE 2^3;"}, 1 / 8, ""),
        ({"weight": "#A - 3"}, 1, ""),
        ({"weight": "N+1", "more": define(N=3)}, 0, ""),
        ({"more": arc("A", "T", 0, "inhibit")}, 1, ""),
        ({"more": arc("A", "T", 3, "inhibit")}, 0, ""),
        ({"more": define(unused="1 ? 2")}, 1, "`unused`: skipped"),
        ({"kind": "deterministic", "delay": 4}, 1 / 4, ""),
        ({"kind": "general"}, 2, ""),
        ({"kind": "general", "delay": "UNIFORM(1.0, 2*2);"}, 2 / 5, ""),
        ({"kind": "general", "delay": "DETERMINISTIC(5);"}, 1 / 5, ""),
    ],
)
def test_how_often_a_transition_fires(given, rate, warning):
    model = loop(**given)
    assert value(model) == pytest.approx(rate)
    assert_warns(model, warning)


@pytest.mark.parametrize(
    ("given", "chance"),
    [({"weight": 3, "enablingFunction": ""}, 3 / 4), ({"priority": 2}, 1), ({"enablingFunction": "(#B > 0)"}, 0)],
)
def test_choices(given, chance):
    places = node("place", "A", initialMarking=1) + node("place", "B")
    choices = node("immediateTransition", "T", **given) + node("immediateTransition", "U")
    model = net(places, choices, arc("A", "T"), arc("A", "U"), arc("T", "B"))
    assert value(model, "tokens[B]") == pytest.approx(chance)


PAIR = (  # A holds 0, 1 and 2 tokens, each a third of the time
    node("place", "A", initialMarking=2) + node("place", "B") + node("exponentialTransition", "T")
    + node("exponentialTransition", "U") + arc("A", "T") + arc("T", "B") + arc("B", "U") + arc("U", "A")
    + define(both="#A * #B", twice="2 * both", k=3)
)  # fmt: skip


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("P{ #A > 0 AND NOT #B = 0 } + k * E{#A};", 1 / 3 + 3, ""),
        ("E{#A IF #A /= 0};", 3 / 2, "conditional"),
        ("P{#A = 2 IF #A > 0};", 1 / 2, "conditional"),
        ("E{#A * #B};", 1 / 3, "mean of the whole"),
        ("#A * #B", 1, ""),
        ("(#A>0) * (#B>0)", 4 / 9, ""),
        ("(#A>0 && #B>0)", 1 / 3, ""),
        ("(!(#A==1) || k < 0) / -(#A + #B)", -1 / 3, ""),
        ("twice + max(#A, #B)", 3, ""),
        ("#T + other", 2 / 3 + 1, ""),
    ],
)
def test_measures(text, expected, warning):
    model = net(PAIR, define("measure", m=text, other="#A"))
    assert value(model, "m") == pytest.approx(expected)
    assert_warns(model, warning)


def test_a_measure_that_cannot_be_read_takes_its_users_with_it():
    model = net(PAIR, define("measure", bad="#Z", user="2 * bad", empty="", good="#A"))
    assert model.measures == ("good",)
    assert [text.split("`")[1] for text in model.warnings] == ["bad", "user", "empty"]


def test_a_measure_and_a_place_may_share_a_name():
    model = net(PAIR, define("measure", A="(#A > 0)"))
    assert value(model, "A_2") == pytest.approx(2 / 3)
    assert_warns(model, "`A → A_2`")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"weight": ""}, "t:4:.*inscription of arc `a` is empty"),
        ({"delay": "#A > 1 ? 1 : 2"}, "t:3:.*in `T`, cannot read"),
        ({"delay": "E{#A}"}, "only in a measure"),
        ({"delay": "#A", "more": node("place", "A", id="other")}, "could mean several"),
        ({"serverType": "Many"}, "ExclusiveServer or InfiniteServer"),
        ({"kind": "general", "delay": "TRIANGULAR(1, 2);"}, "t:3:.*no delay `TRIANGULAR.*for `T`"),
        ({"kind": "general", "delay": "2*e^(-2x)[0, 5]"}, "`T`"),
        ({"kind": "deterministic", "delay": "#A"}, "`T` depends on the marking"),
        ({"kind": "deterministic", "preemptionPolicy": "PRS"}, "`T` resumes"),
        ({"kind": "fluid"}, "t:3:1: .*`fluidTransition`"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(srn.ModelError, match=message):
        loop(**given)


def test_the_coloured_class_is_refused():
    with pytest.raises(srn.ModelError, match="coloured"):
        net(netclass="SCPN")
