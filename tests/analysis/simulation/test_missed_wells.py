"""Regions that paths seldom enter and then hold for long. The right values are those of birth-death chains."""

import math

import pytest
from checks import ROOT, assert_covers

import srn
from srn import cli

QUEUE = "place q  timed arrive: none -> q rate 1 {}  timed serve: q -> none rate {}\n"
SLOWING = QUEUE.format("when q < 100", "3 / (1 + q / 15)")
MEAN = "measure m = mean(q)"
COLLAPSES = {
    "finite": (SLOWING + MEAN, "`q`"),
    "unbounded": (QUEUE.format("", "if q < 40 then 3 else 0.9") + MEAN, "`q`"),
    "immediate": (
        """place call, q, busy  timed arrive: none -> call rate 1
        immediate join: call -> q when q < 100  immediate lose: call -> none when q >= 100
        immediate take: q -> busy inhibit busy  timed serve: busy -> none rate 3 / (1 + q / 15)  """
        + MEAN,
        "`q`",
    ),
    "spread": (
        """place q[i in 1..3]  timed arrive[i in 1..3]: none -> q[i] rate 1 when q[i] < 35
        timed serve[i in 1..3]: q[i] -> none rate if q[1] + q[2] + q[3] < 40 then 3 else 0.5  measure m = mean(q[1])""",
        "`q[",
    ),
    "retries": (
        """place q, orbit  timed arrive: none -> q rate 1 when q < 14
        timed defer: none -> orbit rate 1 when q == 14 and orbit < 200  timed retry: orbit -> q rate orbit when q < 14
        timed serve: q -> none rate 3 / (1 + orbit / 2)  """
        + MEAN,
        "`orbit`",
    ),
    "among many": (
        """place up[i in 1..30] = 1  timed fail[i in 1..30]: up[i] -> none rate 0.1
        timed mend[i in 1..30]: none -> up[i] rate 1 when up[i] == 0  """
        + SLOWING
        + MEAN,
        "`q`",
    ),
    "switch": (  # the two wells weigh the same, and each holds for ages
        """place a = 80, b  timed make_a: none -> a rate 80 / (1 + (b / 10)^2)  timed use_a: a -> none rate a
        timed make_b: none -> b rate 80 / (1 + (a / 10)^2)  timed use_b: b -> none rate b  measure m = mean(a)""",
        "`b`",
    ),
    "clock": (SLOWING.replace("rate 1", "delay uniform(0, 2)") + MEAN, "`q`"),
    "absorption": (
        """place up = 5, down  timed fail: up -> down rate 0.01 * up  timed mend: down -> up rate 1 when up > 0
        measure m = mean(up)""",
        "`down`",
    ),
    "time": (
        SLOWING + "place done  timed end: none -> done rate 0.1 when q == 0  measure m = time_to(done > 0)",
        "`q`",
    ),
    "trap": (
        """place start = 1, run, trap  immediate go: start -> run  immediate slip: start -> trap weight 1e-9
        timed end: run -> none rate 1  timed free: trap -> none rate 1e-10  measure m = total(run + trap)""",
        "`trap`",
    ),
}


def mean_of_queue(room, rate):
    weights = [math.prod(1 / rate(k) for k in range(1, q + 1)) for q in range(room + 1)]
    return sum(q * weight for q, weight in enumerate(weights)) / sum(weights)


@pytest.mark.parametrize("kind", COLLAPSES)
def test_a_heavy_well_is_named(kind):
    net, place = COLLAPSES[kind]
    found = srn.parse(net).simulate(precision=0.1, time_limit=0.3, jobs=1)
    assert found["m"].error == math.inf and f"markings with {place}" in found.warnings[0]


def test_the_advice_works():
    truth = mean_of_queue(100, lambda q: 3 / (1 + q / 15))
    assert_covers(srn.parse(SLOWING + MEAN).solve()["m"], truth, known_to=1e-13)
    assert not srn.parse(SLOWING).simulate("mean(q, at=20)", precision=0.1, jobs=1).warnings


def test_the_command_exits_with_3(capsys):
    assert cli.run(["simulate", str(ROOT / "tests/data/stiff/sim_wells_mean.srn"), "--seed=3", "--time-limit=0.5"]) == 3
    assert "markings with `x`" in capsys.readouterr().err


@pytest.mark.parametrize(("room", "turn", "slow"), [(55, 40, 0.4), (23, 11, 0.7)], ids=["light", "within reach"])
def test_a_well_that_is_light_or_can_be_waited_for_gives_the_right_value(room, turn, slow):
    net = QUEUE.format(f"when q < {room}", f"if q < {turn} then 2.5 else {slow}") + MEAN
    found = srn.parse(net).simulate(precision=0.4, confidence=0.999, jobs=1)
    assert not found.warnings
    assert_covers(found["m"], mean_of_queue(room, lambda q: 2.5 if q < turn else slow), known_to=0, within=0.67)


@pytest.mark.parametrize(
    "net",
    [
        "place p, q  timed a: none -> p rate 1  timed b: p -> q rate 3  timed c: q -> none rate 2\n",
        "place q, served  timed arrive: none -> q rate 1  timed serve: q -> served rate 2\n",
        QUEUE.format("", 2) + "assert q < 60\n",
        QUEUE.format("", 2)
        + """place tick = 1, tock, stuck  timed first: tick -> tock delay deterministic(1)
        timed never: tick -> stuck delay deterministic(2)  timed again: tock -> tick rate 5
        timed flood: stuck -> stuck + q rate 9\n""",
    ],
    ids=["tandem", "counter", "far fault", "lost race"],
)
def test_no_alarm_on_a_stable_queue(net):
    found = srn.parse(net + MEAN).simulate(precision=0.1, confidence=0.999, jobs=1)
    assert not found.warnings and found.events < 1e6
    assert_covers(found["m"], 1, known_to=0, within=0.12)
