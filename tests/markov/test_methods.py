"""Large and hard chains against closed forms, and each method by name."""

import csv
import io
import json
import math

import numpy as np
import pytest
from checks import DATA, assert_covers, assert_gives_up, assert_right, load
from reference import mp

import srn
from srn.cli import run
from srn.runtime.native.kernel import policy

# A line on which the token drifts away from the middle: the chance of the middle is about `odds` ^ `half`.
WELLS = srn.parse("""
param half  param odds = 0.1  param side = 0  param start = 0
place x = start, q[i in 1..3]
timed up:   none -> x  rate if x < half then odds else 1       when x < 2 * half
timed down: x -> none  rate if x > half then odds else if x == half then 2 else 1
timed arrive[i in 1..3]: none -> q[i]  rate 0.5  when q[i] < side
timed serve[i in 1..3]:  q[i] -> none  rate 1
""")
QUEUES = srn.parse("""
param count  param room  param load  param failure = 0
place q[i in 1..count], gone
timed arrive[i in 1..count]: none -> q[i]  rate load  when q[i] < room
timed serve[i in 1..count]:  q[i] -> none  rate 1
timed fail: none -> gone  rate failure
halt when gone == 1
""")
SWITCHES = srn.parse("""
param count  param slowest
place on[i in 1..count]
let speed(i) = slowest ^ ((i - 1) / (count - 1))
timed rise[i in 1..count]: none -> on[i]  rate speed(i)  inhibit on[i]
timed fall[i in 1..count]: on[i] -> none  rate 3 * speed(i)
let lit = sum(on[i] for i in 1..count)
""")


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    monkeypatch.setattr(policy, "forced", "compiled")


def birth_death(up, down):
    """`up[k]` and `down[k]` are the rates between k and k + 1."""
    weights = np.cumprod([mp.one, *(mp.mpf(a) / b for a, b in zip(up, down, strict=True))])
    return weights / weights.sum()


def queue(load, room):
    return birth_death([load] * room, [1] * room)


def wells(half, odds):
    return birth_death([odds] * half + [1] * half, [1] * (half - 1) + [2] + [odds] * half)


def line_variance(chances, up):
    """The variance rate of the position in a birth-death chain."""
    positions = np.arange(len(chances))
    excess = np.cumsum((chances * (positions - chances @ positions))[::-1])[-2::-1]
    return 2 * (excess**2 / (chances[:-1] * up)).sum()


@pytest.mark.parametrize(
    ("count", "room", "load", "method"),
    [(1, 250, 0.1, "auto"), (2, 125, 0.1, "auto"), (3, 28, 1e-3, "auto"), (4, 10, 1e-6, "gauss-seidel")],
)
def test_probabilities_near_1e_250(count, room, load, method):
    chances = queue(load, room)
    truths = {"prob(every(q[i] == room for i in 1..count))": chances[-1] ** count, "prob(q[1] == 0)": chances[0]}
    assert_right(QUEUES.set(count=count, room=room, load=load), truths, method=method)


@pytest.mark.parametrize(("count", "room", "load"), [(1, 5000, 10), (2, 150, 1000), (4, 12, 1e5)])
def test_the_mode_is_far_from_the_start(count, room, load):
    chances = queue(load, room)
    truths = {"mean(room - q[1])": chances[::-1] @ np.arange(room + 1), "prob(q[1] == 0)": chances[0]}
    assert_right(QUEUES.set(count=count, room=room, load=load), truths)


@pytest.mark.parametrize("half", [30, 200, 310, 400, 3000])
@pytest.mark.parametrize("start", [0, 1])
def test_two_wells(half, start):
    chances = wells(half, 0.1)
    truths = {"prob(x > half)": chances[half + 1 :].sum(), "prob(x == half)": chances[half]}
    assert_right(WELLS.set(half=half, start=start * half), truths)


@pytest.mark.parametrize("seed", range(30))
def test_rugged_lines(seed):
    """Several wells, behind barriers on either side of where doubles end."""
    random = np.random.default_rng(seed)
    slopes = np.repeat(random.uniform(3, 12, 8) * np.resize([1, -1], 8), random.integers(5, 50, 8))
    up, down = 10 ** np.minimum(slopes, 0), 10 ** np.minimum(-slopes, 0)
    line = srn.parse("""param u param d place x
        timed up: none -> x rate u[x + 1] when x < len(u)   timed down: x -> none rate d[x]""")
    found = line.set(u=up.tolist(), d=down.tolist()).chain().steady_state()
    np.testing.assert_allclose(found, birth_death(up, down).astype(float), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize(("half", "odds"), [(30, 0.1), (10, 1e-20), (10, 1e-40)])
@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "aggregation"])
def test_two_wells_inside_a_wide_net(half, odds, method):
    model = WELLS.set(half=half, odds=odds, side=9 if method == "auto" else 3)
    result = model.solve("far = prob(x > half)", method=method, strict=False)
    truth = wells(half, odds)[half + 1 :].sum()
    if method != "gauss-seidel" and odds**half > 0:
        assert not result.warnings
        assert_covers(result["far"], truth)
    else:  # sweeps alone cannot cross a barrier, and doubles cannot hold the highest one
        assert_gives_up(result, "far", truth)


def test_aggregation_does_not_empty_a_well_inside_a_block():
    """The first arc is slow and cuts off a block. Far inside that lies a well which holds nearly everything."""
    up, down = [1e-20] + [0.1] * 30 + [1] * 60, [1] + [1] * 30 + [0.1] * 60
    net = f"""let u = {up}  let d = {down}  place x, q[i in 1..3]
        timed up: none -> x rate u[x + 1] when x < len(u)   timed down: x -> none rate d[x]
        timed arrive[i in 1..3]: none -> q[i] rate 1 when q[i] < 2   timed serve[i in 1..3]: q[i] -> none rate 1"""
    assert_right(net, {"prob(x == 0)": birth_death(up, down)[0]}, method="aggregation")


def test_slow_absorption_on_100_000_states():
    truths = {"mtta()": 1 / mp.mpf(1e-15), "total(q[1], before = gone == 1)": queue(0.5, 17) @ np.arange(18) / 1e-15}
    assert_right(QUEUES.set(count=4, room=17, load=0.5, failure=1e-15), truths, known_to=1e-13)


@pytest.mark.parametrize("room", [50, 900])
def test_the_time_to_fill_a_queue(room):
    truths = {"time_to(q[1] == room)": 2 ** (room + 2) - 4 - 2 * room, "reach(q[1] == room)": 1}
    assert_right(QUEUES.set(count=1, room=room, load=0.5), truths)


def test_a_time_beyond_the_doubles_is_not_given_as_right():
    result = QUEUES.set(count=1, room=1200, load=0.5).solve("wait = time_to(q[1] == room)", strict=False)
    assert_gives_up(result, "wait", mp.mpf(2) ** 1202)
    assert result["wait"].error == math.inf


def test_many_closed_classes():
    net = """place k, stopped, on
        timed next: none -> k rate 999 when k < 1500 inhibit stopped
        timed stop: none -> stopped rate 1 inhibit stopped
        timed rise: none -> on rate k + 1 when stopped == 1 inhibit on
        timed fall: on -> none rate 1"""
    passing = mp.mpf(999) / 1000
    endings = [*(passing**k / 1000 for k in range(1500)), passing**1500]
    lit = sum(chance * (k + 1) / (k + 2) for k, chance in enumerate(endings))
    assert_right(net, {"prob(on == 1)": lit, "prob(k == 1500)": endings[-1], "prob(stopped == 0)": 0})


@pytest.mark.parametrize(("count", "room"), [(1, 20_000), (2, 100), (4, 12)])
def test_the_variance_rate_of_large_chains(count, room):
    truth = line_variance(queue(0.7, room), 0.7)
    assert_right(QUEUES.set(count=count, room=room, load=0.7), {"variance_rate(q[1])": truth})


@pytest.mark.parametrize("half", [10, 30, 100])
def test_the_variance_rate_of_two_wells(half):
    truth = line_variance(wells(half, 0.1), np.repeat([0.1, 1], half))
    assert_right(WELLS.set(half=half), {"variance_rate(x)": truth})


@pytest.mark.parametrize(("count", "slowest"), [(4, 1e-18), (14, 0.5), (14, 1e-9)])
def test_independent_switches(count, slowest):
    speeds = [slowest ** (i / (count - 1)) for i in range(count)]
    truths = {"prob(lit == count)": 0.25**count, "variance_rate(lit)": sum(6 / 64 / speed for speed in speeds)}
    assert_right(SWITCHES.set(count=count, slowest=slowest), truths)


@pytest.mark.parametrize(("count", "slowest", "time"), [(14, 0.5, 1e12), (14, 0.5, 1e-9), (9, 1e-12, 1e9)])
def test_independent_switches_in_time(count, slowest, time):
    speeds = [4 * mp.mpf(slowest ** (i / (count - 1))) for i in range(count)]
    lit = [-mp.expm1(-speed * time) / 4 for speed in speeds]
    truths = {
        f"prob(lit == count, at={time})": mp.fprod(lit),
        f"total(lit, until={time})": sum(time / 4 - chance / speed for chance, speed in zip(lit, speeds, strict=True)),
    }
    assert_right(SWITCHES.set(count=count, slowest=slowest), truths)


def test_long_horizons_on_a_large_stiff_chain():
    truths = {"prob(idle == 0, at=1000)": 0.038131544528, "prob(idle == 0, at=525600)": 0.038554904081}
    assert_right(load("loss", n=200), truths, known_to=2e-11)


def test_a_long_horizon_on_a_wide_chain():
    model = load("kanban", n=3)
    limit = model.solve(tolerance=1e-11)["parts_rate"].value
    assert_right(model, {"throughput(enter, at=1e6)": limit}, known_to=1e-11)


def test_a_long_horizon_on_a_wide_stiff_chain():
    room = 15
    truths = {
        "prob(storm == 1, at=1e9)": -0.1 * mp.expm1(-10),
        "mean(q[3], at=1e9)": queue(0.3 * 3, room) @ range(room + 1),
    }
    assert_right(load("slow_weather", room=room), truths, known_to=1e-14)


@pytest.mark.parametrize("method", ["auto", "uniformisation", "squaring", "implicit"])
@pytest.mark.parametrize("time", [0, 1e-3, 2.0, 1e4, math.inf])
def test_the_whole_distribution(method, time):
    net = "place off = 30, on  timed rise: off -> on rate 1 servers inf  timed fall: on -> off rate 3 servers inf"
    chain, lit = srn.parse(net).chain(method=method), -mp.expm1(-4 * time) / 4
    truth = [float(math.comb(30, k) * lit**k * (1 - lit) ** (30 - k)) for k in chain.markings[:, 1].tolist()]
    np.testing.assert_allclose(chain.transient(time), truth, rtol=1e-9)


def test_states_at_a_time(capsys):
    assert run(["states", str(DATA / "false_plateau.srn"), "--at", "1e8"]) == 0
    (drained,) = (row for row in csv.DictReader(io.StringIO(capsys.readouterr().out)) if row["gone"] == "1")
    assert float(drained["probability"]) == pytest.approx(0.39346934026462166, rel=1e-9)


@pytest.mark.parametrize("slow", [[], ["--slow", "fail", "--slow", "repair"]])
def test_bobbio_trivedi_reports_the_error_of_its_approximation(slow, capsys):
    """The approximation is Erlang's formula, weighted by the chain of broken channels."""
    erlang = [birth_death([24] * n, np.arange(1, n + 1) / 1.2) for n in range(30, -1, -1)]
    failures = [chances @ np.arange(len(chances)) * 0.025 / 30 for chances in erlang[:-1]]
    approximation = birth_death(failures, [1 / 30] * 30) @ [chances[-1] for chances in erlang]
    measures = ["--measure", "blocking", "--measure", "soon = prob(idle == 0, at=100)"]
    arguments = ["solve", str(DATA / "loss.srn"), "--set", "n=30", "--json", *measures]
    assert run([*arguments, "--method", "bobbio-trivedi", *slow]) == 0
    found = {name: srn.Estimate(**m) for name, m in json.loads(capsys.readouterr().out)["measures"].items()}
    assert_covers(found["blocking"], 0.1422254878388199, within=0.01)
    assert_covers(found["soon"], load("loss", n=30).solve(measures[-1])["soon"].value, known_to=1e-9, within=0.01)
    assert 1e-8 < found["soon"].error < 0.01
    if slow:
        assert found["blocking"].value == pytest.approx(float(approximation), rel=1e-10)


@pytest.mark.parametrize(
    "how", [["--tolerance", "1e-18"], ["--method", "uniformisation"]], ids=["too tight", "unsuitable method"]
)
def test_a_missed_tolerance_gives_a_true_error_a_warning_and_status_3(how, capsys):
    assert run(["solve", str(DATA / "false_plateau.srn"), "--json", *how]) == 3
    printed = capsys.readouterr()
    assert "misses the tolerance" in printed.err
    answer = json.loads(printed.out)
    result = srn.Result({"drained": srn.Estimate(**answer["measures"]["drained"])}, {}, {}, answer["warnings"])
    assert_gives_up(result, "drained", 0.39346934026462166)


def test_many_tiny_arrivals_are_not_lost_beside_a_large_probability(path):
    """Each of 2,000 markings passes on less than a rounding of the mass that is already there."""
    model = srn.parse("""
        place start = 1, x, gone
        immediate early: start -> gone  weight 1
        immediate late[k in 1..2000]: start -> k * x  weight 4e-17
        timed leave: all x -> gone  rate 1  when x > 0
        measure m = prob(gone == 1, at=20)""")
    found, late = model.solve(method="uniformisation")["m"], 2000 * mp.mpf(4e-17)
    assert_covers(found, (1 + late * -mp.expm1(-20)) / (1 + late), known_to=0, within=1e-9)
