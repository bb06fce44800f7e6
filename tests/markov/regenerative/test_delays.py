"""Nets with a `delay`, against closed forms, mpmath, and a plain reading of the rules for clocks."""

import functools
import math
import random
from collections import defaultdict

import exact
import mpmath
import numpy as np
import pytest
from checks import ROOT, assert_covers, assert_gives_up
from helpers import PATHS, failure, forced, solve
from random_nets import RandomNet
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import srn
from srn import cli

METHODS = ["auto", "uniformisation", "squaring", "unrolling"]
REJUVENATION = ROOT / "models" / "textbook" / "rejuvenation.srn"


def assert_right(found, value):
    assert_covers(found, value, known_to=4e-16, within=1e-9)


def average(delay, function):
    """The mean of a function of the delay."""
    name, (a, *rest) = delay[0], map(mpmath.mpf, delay[1:])
    if name == "deterministic":
        return function(a)
    if name == "uniform":
        return mpmath.quad(function, mpmath.linspace(a, rest[0], 5)) / (rest[0] - a)
    if name == "weibull":
        time, density, cuts = lambda u: rest[0] * mpmath.exp(u / a), lambda u: mpmath.exp(u - mpmath.exp(u)), [-90, 5]
    else:
        time, density, cuts = lambda u: mpmath.exp(a + rest[0] * u), mpmath.npdf, [-14, 16]
    cuts[1:1] = [u for u in (-50, -30, -20, -12, -8, -5, -3, -1, 0, 1, 2, 3, 5, 8) if cuts[0] < u < cuts[1]]
    return mpmath.quad(lambda u: density(u) * function(time(u)), cuts, method="gauss-legendre")


def written(delay):
    return f"{delay[0]}({', '.join(map(repr, delay[1:]))})"


def queue(delay, arrival, room):
    return f"""
        place jobs
        timed arrive: none -> jobs  rate {arrival}  when jobs < {room}
        timed serve:  jobs -> none  delay {written(delay)}
        measure full = prob(jobs == {room})
        measure idle = prob(jobs == 0)
        measure served = throughput(serve)
    """


@functools.cache
def finite_queue(delay, arrival, room, digits=30):
    """M/G/1/K from the chain at departures."""
    with mpmath.workdps(digits):
        rate = mpmath.mpf(arrival)
        counts = [
            average(delay, lambda x, k=k: mpmath.exp(-rate * x) * (rate * x) ** k / mpmath.factorial(k))
            for k in range(room)
        ]
        left = [mpmath.mpf(1)]
        for j in range(room - 1):
            left.append((left[j] - counts[j] - sum(left[i] * counts[j - i + 1] for i in range(1, j + 1))) / counts[0])
        share = 1 / (1 / sum(left) + rate * average(delay, lambda x: x))
        return {"full": float(1 - share), "idle": float(share / sum(left)), "served": float(rate * share)}


DELAYS = [
    ("deterministic", 1.25),
    ("uniform", 0.5, 1.5),
    ("uniform", 0, 3),
    ("uniform", 1, 1.000001),
    ("weibull", 2, 1.5),
    ("weibull", 0.8, 0.5),
    ("weibull", 40, 1),
    ("lognormal", -0.25, 0.4),
    ("lognormal", 0, 0.001),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("delay", DELAYS, ids=written)
def test_a_finite_queue(delay, method, path):
    result = solve(queue(delay, 0.75, 4), method=method)
    for name, value in finite_queue(delay, 0.75, 4).items():
        assert_right(result[name], value)
    assert result.states == {"tangible": 5, "vanishing": 0}


@pytest.mark.parametrize("delay", [("lognormal", 0, 2.5), ("weibull", 0.3, 1)], ids=written)
def test_heavy_tails(delay):
    result = solve(queue(delay, 0.75, 4))
    for name, value in finite_queue(delay, 0.75, 4).items():
        assert_right(result[name], value)


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_chance_keeps_its_digits(method):
    expected = finite_queue(("deterministic", 1), 0.125, 60, digits=200)
    assert expected["full"] < 1e-80
    assert_right(solve(queue(("deterministic", 1), 0.125, 60), method=method)["full"], expected["full"])


def test_a_long_queue_has_the_mean_of_pollaczek_and_khinchine():
    found = solve(queue(("uniform", 0, 2), 0.9, 6000), measures=["length = mean(jobs)"])["length"]
    assert_right(found, 0.9 + 0.81 * (4 / 3) / 0.2)
    assert "unrolling" in found.method


@pytest.mark.parametrize("method", ["auto", "squaring"])
@pytest.mark.parametrize("delay", [("deterministic", 1e4), ("weibull", 1.5, 1e4), ("uniform", 10, 1e5)], ids=written)
def test_a_stiff_system_under_inspection(delay, method):
    """A fault lies hidden until the next inspection, while something else flips a billion times as fast."""
    text = f"""
        place ok = 1, faulty, a = 1, b
        timed fail: ok -> faulty  rate 1e-12
        timed there: a -> b  rate 1e3
        timed back:  b -> a  rate 3e3
        timed inspect: all faulty -> faulty * ok  delay {written(delay)}
        measure hidden = prob(faulty == 1 and b == 1)
    """
    with mpmath.workdps(45):
        rate = mpmath.mpf(1e-12)
        value = average(delay, lambda x: x + mpmath.expm1(-rate * x) / rate) / average(delay, lambda x: x) / 4
    assert_right(solve(text, method=method)["hidden"], float(value))


@pytest.mark.parametrize("method", METHODS)
def test_a_time_out_that_almost_never_strikes(method):
    text = """
        place waiting = 1, answered, failed
        timed answer: waiting -> answered  rate 1
        timed again: answered -> waiting  rate 0.5
        timed expire: waiting -> failed  delay deterministic(200)
        reward cost { on expire: 7  on answer: 1 }
    """
    result = solve(text, measures=["mtta()", "reach(failed == 1)", "total(cost)", "prob(waiting == 1)"], method=method)
    life, certain, cost, waiting = result.values()
    assert_right(life, 3 * math.expm1(200))
    assert_right(cost, 7 + math.expm1(200))
    assert_right(certain, 1)
    assert (waiting.value, waiting.error) == (0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_race_between_chances_below_the_least_double_is_not_decided(method):
    text = """
        place a = 1, b, x, y
        timed ab: a -> b  rate 1
        timed ba: b -> a  rate 1
        timed ax: a -> x  delay deterministic(800)
        timed by: b -> y  delay deterministic(900)
        measure ends_in_y = reach(y == 1)
        measure life = mtta()
    """
    result = solve(text, method=method, strict=False)
    assert_gives_up(result, "ends_in_y", math.exp(-100), known_to=0)
    assert result["life"].error == math.inf and len(result.warnings) == 2


class Reference:
    """The tangible states of a random net, each a marking and the stages of its clocks, by dense linear algebra."""

    def __init__(self, net, stages):
        self.graph, self.stages = exact.Solution(net.transitions, net.initial, net.halt), stages
        self.tangible = [m for m in self.graph.firings if m not in self.graph.vanishing]

    def prepare(self, earned):
        """For each marking, the chances of the next tangible one and the reward on the way."""
        order = [*self.tangible, *self.graph.vanishing]
        matrix, reward = np.eye(len(order)), np.zeros(len(order))
        for row, m in enumerate(order):
            total = sum(weight for _, weight, _ in self.graph.firings[m])
            for t, weight, after in self.graph.firings[m] if m in self.graph.vanishing else ():
                matrix[row, order.index(after)] -= weight / total
                reward[row] += weight / total * earned(t, m)
        inverse = np.linalg.inv(matrix)
        inverse[np.abs(inverse) < 1e-13] = 0
        self.lands = {m: inverse[row, : len(self.tangible)] for row, m in enumerate(order)}
        self.on_the_way = dict(zip(order, inverse @ reward, strict=True))

    def clocks(self, m, name):
        return [t.index for t, _, _ in self.graph.firings[m] if t.name == name]

    def staged(self, name, rate_reward, earned):
        """The generator, the start and the rewards, if the transition `name` has `stages` stages of rate 2."""
        self.prepare(earned)
        numbers, arcs, rewards = {}, defaultdict(float), defaultdict(float)

        def enter(m, kept):
            for after, chance in zip(self.tangible, self.lands[m], strict=True):
                if chance:
                    state = after, tuple((i, kept.get(i, 0)) for i in self.clocks(after, name))
                    if state not in numbers:
                        numbers[state] = len(numbers)
                        pending.append(state)
                    yield numbers[state], chance

        pending = []
        start = list(enter(next(iter(self.graph.firings)), {}))
        for m, clocks in pending:
            row, stage = numbers[m, clocks], dict(clocks)
            rewards[row] = float(rate_reward(m))
            for t, rate, after in self.graph.firings[m]:
                rate, kept = 2 if t.name == name else float(rate), dict(stage)
                if t.name == name and stage[t.index] < self.stages - 1:
                    after, kept[t.index] = m, stage[t.index] + 1
                else:
                    kept.pop(t.index if t.name == name else "none", None)
                    rewards[row] += rate * (float(earned(t, m)) + self.on_the_way[after])
                for column, chance in list(enter(after, kept)):
                    arcs[row, column] += rate * chance
        generator, initial = np.zeros((len(numbers),) * 2), np.zeros(len(numbers))
        for (row, column), rate in arcs.items():
            generator[row, column] += rate
            generator[row, row] -= rate
        for column, chance in start:
            initial[column] += chance
        return generator, initial, np.array([rewards[row] for row in range(len(numbers))])

    def fixed(self, name, rate_reward, earned):
        """The same for the embedded chain, if the transition takes the time 0.5."""
        self.prepare(earned)
        size = len(self.tangible)
        rates, fired, running, firing = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size), np.zeros(size)
        for row, m in enumerate(self.tangible):
            running[row] = float(rate_reward(m))
            for t, rate, after in self.graph.firings[m]:
                gain = float(earned(t, m)) + self.on_the_way[after]
                if t.name == name:
                    fired[row], firing[row] = self.lands[after], gain
                else:
                    rates[row] += float(rate) * self.lands[after]
                    running[row] += float(rate) * gain
        clock = [tuple(self.clocks(m, name)) for m in self.tangible]
        keeps = np.array([[bool(a) and a == b for b in clock] for a in clock])
        inside = rates * keeps - np.diag(rates.sum(axis=1))
        both = expm(0.5 * np.block([[inside, np.eye(size)], [np.zeros((size, 2 * size))]]))[:size]
        timed = np.array(list(map(bool, clock)))[:, None]
        ends, times = both[:, :size] * timed, np.where(timed, both[:, size:], np.eye(size))
        ends, times = (each / times.sum(axis=1, keepdims=True) for each in (ends, times))
        embedded = ends @ fired + times @ (rates * ~keeps)
        start = self.lands[next(iter(self.graph.firings))]
        return embedded - np.diag(embedded.sum(axis=1)), start, times @ running + ends @ firing


def limit(generator, initial):
    step = np.eye(len(initial)) + generator / (1 + 2 * np.abs(generator).max())
    step[step < 1e-17] = 0
    for _ in range(70):
        step = step @ step
        step /= step.sum(axis=1, keepdims=True)
    return initial @ step


class RandomDelayed(RandomNet):
    """The first timed transition has a delay, and the rates are mild."""

    def __init__(self, seed, delay):
        self.delay, self.delayed = delay, None
        super().__init__(seed)

    def rate(self, family):
        a = self.random.choice([1, 2, 3])
        return f"{a} / 2", lambda m, i: exact.Fraction(a, 2)

    def add_transition(self, name):
        super().add_transition(name)
        line = self.lines[-1]
        if not self.delayed and line.startswith("timed") and "servers" not in line:
            head, tail = line.split(" rate ")
            self.delayed, self.lines[-1] = name, f"{head} delay {self.delay}{tail[len('1 / 2') :]}"


def random_nets(delay, count):
    for seed in random.Random(0).sample(range(10**6), 50_000):
        net = RandomDelayed(seed, delay)
        reference = Reference(net, 3)
        running = [len(reference.clocks(m, net.delayed)) for m in reference.tangible]
        if 6 <= len(reference.graph.firings) <= 30 and sum(map(bool, running)) > 1:
            try:
                reference.graph.solve()
            except exact.Timeless:
                continue
            if reference.graph.vanishing or max(running) > 1 or count % 3 == 0:
                yield net, reference, max(running)
                if not (count := count - 1):
                    return
    pytest.fail("the seeds gave too few nets")


def parts(rate_reward, impulse_reward=lambda t, m: 0):
    return rate_reward, impulse_reward


def test_erlang_delays_in_random_nets():
    for net, reference, _ in random_nets("erlang(3, 2)", 12):
        measures, text = net.measures(), "\n".join(net.lines)
        asked = [*measures, *(f"{name[:-1]}, at=0.75)" for name in measures)]
        plain, compiled = (forced(path)(solve)(text, measures=asked) for path in PATHS)
        assert plain.to_dict() == compiled.to_dict()
        for name, functions in measures.items():
            generator, initial, reward = reference.staged(net.delayed, *parts(*functions))
            expected = [limit(generator, initial) @ reward, initial @ expm(0.75 * generator) @ reward]
            found = [plain[name].value, plain[f"{name[:-1]}, at=0.75)"].value]
            assert found == pytest.approx(expected, rel=1e-8, abs=1e-11), (text, name)


def test_a_fixed_delay_in_random_nets():
    solved = 0
    for net, reference, most_clocks in random_nets("deterministic(0.5)", 24):
        measures, text = net.measures(), "\n".join(net.lines)
        if most_clocks > 1:
            assert "run together" in str(failure(text, measures=list(measures)))
            continue
        solved += 1
        results = [solve(text, measures=list(measures), method=method) for method in METHODS[1:]]
        for name, functions in measures.items():
            generator, initial, reward = reference.fixed(net.delayed, *parts(*functions))
            expected = pytest.approx([limit(generator, initial) @ reward] * 3, rel=1e-8, abs=1e-11)
            assert [result[name].value for result in results] == expected, (text, name)
    assert solved > 10


RENEWALS = """
    param rate = 2
    param stages = 3
    place p = 1, count
    timed tick: p -> p + (count < 2) * count  delay erlang(stages, rate)
    reward ticks { on tick: 1 }
    measure variance = variance_rate(ticks)
    measure second = time_to(count == 2)
    measure in_time = reach(count == 1, by=1)
    measure pace = mean(ticks)
"""


def test_every_kind_of_measure_with_an_erlang_delay(path):
    result = solve(RENEWALS)
    for name, value in {"variance": 2 / 9, "second": 3, "in_time": 1 - 5 * math.exp(-2), "pace": 2 / 3}.items():
        assert_right(result[name], value)


def test_erlang_delays_are_certified_and_differentiated():
    model = srn.parse(RENEWALS)
    proved = model.solve(["second", "in_time", "pace"], certify=True)
    for name, value in {"second": 3, "in_time": 1 - 5 * math.exp(-2), "pace": 2 / 3}.items():
        assert proved[name].certified
        assert_right(proved[name], value)
    found = model.sensitivity()
    slopes = {name: by["rate"].derivative for name, by in found.items()}
    assert slopes == pytest.approx({"variance": 1 / 9, "second": -1.5, "in_time": 2 * math.exp(-2), "pace": 1 / 3})
    assert list(found.structural) == ["stages"]


@pytest.mark.parametrize("method", METHODS)
def test_an_erlang_clock_runs_beside_a_fixed_one(method, path):
    text = """
        place up = 1, failed, serviced
        timed fail:    up -> failed    delay erlang(2, 1)
        timed replace: up -> serviced  delay deterministic(3)
        measure fails = reach(failed == 1)
        measure life = mtta()
    """
    result = solve(text, method=method)
    assert_right(result["fails"], 1 - 4 * math.exp(-3))
    assert_right(result["life"], 2 - 5 * math.exp(-3))


def down(interval):
    """Of the shipped model, from one cycle between two starts of the software."""
    a, b = 1 / 240, 1 / 50
    survives = (b * math.exp(-a * interval) - a * math.exp(-b * interval)) / (b - a)
    runs = (-b / a * math.expm1(-a * interval) + a / b * math.expm1(-b * interval)) / (b - a)
    lost = survives / 6 + 4 * (1 - survives)
    return lost / (lost + runs)


def test_the_best_interval_of_rejuvenation_and_the_slope_beside_it():
    model, best = srn.load(REJUVENATION), minimize_scalar(down, bounds=(1, 1000), options={"xatol": 1e-7})
    (point,) = model.optimize(minimize="unavailability", between={"interval": (1, 1000)}).best
    assert point.parameters["interval"] == pytest.approx(best.x, rel=1e-3)
    assert point["unavailability"].value == pytest.approx(best.fun, rel=1e-8)
    slope = model.sensitivity(by="interval")["unavailability"]["interval"]
    assert slope.derivative == pytest.approx((down(100.001) - down(99.999)) / 0.002, rel=1e-7) and slope.error < 1e-10


def test_a_size_has_no_derivative_beside_a_fixed_delay():
    text = "param room = 4  param top = 2  measure high = prob(jobs >= top)" + queue(("deterministic", 1), 1, "room")
    assert set(srn.parse(text).sensitivity().structural) == {"room", "top"}


@pytest.mark.parametrize("delay", [("deterministic", 1.25), ("erlang", 1, 1), ("erlang", 4, 3)], ids=written)
def test_states_lists_each_marking_once(delay, tmp_path, capsys):
    (file := tmp_path / "m.srn").write_text(queue(delay, 0.75, 4))
    assert cli.run(["states", str(file)]) == 0
    rows = [line.split(",") for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[0] for row in rows] == list("01234")
    assert float(rows[-1][1]) == pytest.approx(srn.load(file).solve()["full"].value, rel=1e-12)


def test_the_chain_of_a_net_with_delays():
    staged = srn.parse(queue(("erlang", 2, 3), 1, 1)).chain()
    assert staged.markings.tolist() == [[0], [1], [1]]
    assert staged.generator.toarray().tolist() == [[-1, 1, 0], [0, -3, 3], [3, 0, -3]]
    fixed = srn.parse(queue(("deterministic", 3), 1, 1)).chain()
    assert (fixed.markings.tolist(), fixed.initial.tolist()) == ([[0], [1]], [1, 0])
    assert fixed.steady_state() == pytest.approx([0.25, 0.75])
    for refused in (lambda: fixed.generator, lambda: fixed.transient(1)):
        with pytest.raises(srn.UsageError, match="other than `erlang`"):
            refused()


def test_a_fixed_delay_is_not_certified():
    result = solve(queue(("deterministic", 1), 1, 2), certify=True)
    assert not result["full"].certified and "no proof for a `delay`" in result.notes[0]


@pytest.mark.parametrize("measure", ["prob(total(jobs, until=2) > 1)", "variance_rate(jobs)"])
def test_a_measure_that_cannot_be_solved_is_shown(measure):
    error = failure(queue(("uniform", 0, 1), 1, 2) + f"measure m = {measure}")
    assert measure in str(error) and "srn simulate" in str(error)


def test_a_delay_that_never_runs_is_not_in_the_way():
    text = "place p = 1, q  timed a: p -> none rate 1  timed b: q -> p delay deterministic(1)"
    assert_right(solve(text, measures=["m = prob(p == 1, at=2)"])["m"], math.exp(-2))


@pytest.mark.parametrize("extra", ["when jobs < 3", "", "when jobs < 3  assert jobs < 2"])
def test_two_clocks_are_shown_with_their_marking(extra):
    """Also where the markings that their times rule out would be a fault."""
    text = "place jobs  timed serve: jobs -> none delay deterministic(1)  timed come: none -> jobs delay uniform(2, 3) "
    message = str(failure(text + extra))
    assert all(part in message for part in ("`serve` and `come`", "in the marking jobs = 1", "srn simulate"))


@pytest.mark.parametrize(
    ("delay", "words"),
    [
        ("deterministic(0)", "`immediate`"),
        ("deterministic(inf)", "must be finite"),
        ("uniform(2, 1)", "above the lower one"),
        ("uniform(-1, 1)", "0 or more"),
        ("erlang(2.5, 1)", "whole number"),
        ("erlang(0, 1)", "1 or more"),
        ("weibull(1, 0)", "the scale in the delay of `t` must be above 0"),
        ("lognormal(0, -1)", "the sigma"),
        ("erlang(1e12, 1)", "1e+12 states"),
        ("lognormal(0, 50)", "beyond 1e±150"),
    ],
)
def test_bad_arguments(delay, words):
    assert words in str(failure(f"place p = 1  timed t: p -> p delay {delay}", srn.Error))


def test_a_member_that_is_listed_twice_has_no_clock_of_its_own():
    assert "declared twice" in str(failure("place p = 1  timed t[i in [1, 1]]: p -> none delay erlang(2, 1)"))


def test_the_builder_takes_a_delay():
    net = srn.Net().place("p", 1).timed("t", "p -> none", delay="uniform(1, 4)").measure("life", "mtta()")
    assert_right(net.build().solve()["life"], 2.5)
    with pytest.raises(srn.ModelError, match="cannot have `rate`"):
        net.timed("u", "p -> none", rate=1, delay="uniform(1, 4)").build()
