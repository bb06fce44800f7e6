"""The public Python interface."""

import gc
import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from checks import assert_exact

import srn

QUEUE = """param lambda = 1 param mu = 2 * lambda param room = 3
    place jobs
    timed arrive: none -> jobs rate lambda when jobs < room
    timed serve: jobs -> none rate mu
    measure full = prob(jobs == room) measure busy = prob(jobs > 0)"""


def full(load, room):
    return Fraction(load) ** room / sum(Fraction(load) ** k for k in range(room + 1))


@pytest.fixture
def queue():
    return srn.parse(QUEUE)


def test_a_result_maps_names_to_estimates(queue):
    result = queue.solve()
    assert_exact(result, {"full": Fraction(1, 15), "busy": Fraction(7, 15)})
    assert list(result) == list(queue.measures) == ["full", "busy"]
    assert float(result["full"]) == result["full"].value
    assert (result["full"].method, result["full"].certified) == ("gth", False)
    assert result.parameters == {"lambda": 1, "mu": 2, "room": 3}
    assert "absent" not in result
    with pytest.raises(srn.UsageError, match="Did you mean `full`"):
        result["ful"]


def test_set_makes_a_new_model(queue, path):
    changed = queue.set({"lambda": 3}, room="2 + 3").set(mu=np.float64(4))
    assert_exact(changed.solve(), {"full": full(0.75, 5)})
    assert_exact(queue.solve(), {"full": full(0.5, 3)})
    assert queue.set({"lambda": 5}).solve().parameters["mu"] == 10


@pytest.mark.parametrize("value", [[1, 2], (1, 2), range(1, 3), np.array([1, 2]), "[1, 4 / 2]"])
def test_a_list_may_be_given_in_many_ways(value):
    assert srn.parse("param xs measure m = xs[2]").set(xs=value).solve()["m"].value == 2


def test_setting_a_fixpoint_holds_it():
    model = srn.parse("fixpoint x = x / 2 + 1 start 0 measure m = x")
    assert_exact(model.solve(), {"m": 2})
    assert model.set(x=7).solve()["m"].value == 7


def test_measures_are_picked_or_added(queue):
    result = queue.solve(["busy", "idle = 1 - busy", "mean(jobs)", "p[k in 0..1] = prob(jobs == k)"])
    assert list(result) == ["busy", "idle", "mean(jobs)", "p[0]", "p[1]"]
    assert_exact(result, {"idle": Fraction(8, 15), "mean(jobs)": Fraction(11, 15), "p[1]": Fraction(4, 15)})
    assert list(queue.solve("full")) == ["full"]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda m: m.set(rom=1), "Did you mean `room`"),
        (lambda m: m.set(jobs=1), "not a parameter"),
        (lambda m: m.set(room=None), "cannot be None"),
        (lambda m: m.set(room=math.nan), "cannot be nan"),
        (lambda m: m.set(room=10**400), "cannot be 1000"),
        (lambda m: m.set(room="1 / 0"), "division by zero"),
        (lambda m: m.set(room="1 +"), "ends too soon"),
        (lambda m: m.set(["room"]), "mapping"),
        (lambda m: m.set("room"), "cannot read room"),
        (lambda m: m.solve("ful"), "Did you mean `full`"),
        (lambda m: m.solve("full = 1"), "already has"),
        (lambda m: m.solve([3]), "as text"),
        (lambda m: m.solve(tolerance=0), "between 0 and 1"),
        (lambda m: m.solve(max_states=0), "1 or more"),
        (lambda m: m.solve(method="gthh"), "Did you mean `gth`"),
        (lambda m: m.solve(progress=True), "function"),
        (lambda m: m.chain().transient(-1), "0 or more"),
        (lambda m: srn.load("absent.srn"), "cannot read"),
        (lambda m: srn.parse(3), "text of a model"),
    ],
)
def test_mistakes_of_the_caller(queue, mistake, words):
    with pytest.raises(srn.UsageError, match=words):
        mistake(queue)


def test_a_missed_tolerance_raises_with_the_result(queue):
    with pytest.raises(srn.ToleranceError) as caught:
        queue.solve(tolerance=1e-20)
    assert_exact(pickle.loads(pickle.dumps(caught.value)).result, {"full": Fraction(1, 15)})
    assert len(queue.solve(tolerance=1e-20, strict=False).warnings) == 2


def test_the_chain(queue, path):
    chain = queue.set(room=2).chain()
    assert (chain.places, chain.markings.tolist(), chain.initial.tolist()) == (("jobs",), [[0], [1], [2]], [1, 0, 0])
    assert chain.generator.toarray().tolist() == [[-1, 1, 0], [2, -3, 1], [0, 2, -2]]
    assert chain.steady_state() == pytest.approx([4 / 7, 2 / 7, 1 / 7], rel=1e-14)
    assert queue.set(room=1).chain().transient(0.5)[1] == pytest.approx((1 - math.exp(-1.5)) / 3, rel=1e-9)
    graph = chain.to_networkx()
    assert (graph.nodes[2]["marking"], graph.edges[2, 1]["rate"], len(graph.edges)) == ({"jobs": 2}, 2, 4)


def test_the_chain_starts_after_immediate_firings_and_keeps_the_order_of_places():
    chain = srn.parse("place f[i in 1..2], s = 1 immediate t[i in 1..2]: s -> f[i] weight 2 * i - 1").chain()
    assert chain.places == ("f[1]", "f[2]", "s")
    assert (chain.markings.tolist(), chain.initial.tolist()) == ([[1, 0, 0], [0, 1, 0]], [0.25, 0.75])


def test_models_results_and_errors_can_be_pickled(queue, path):
    model = queue.set(room=5)
    result = model.solve()
    assert pickle.loads(pickle.dumps(model)).solve() == result == pickle.loads(pickle.dumps(result))
    with pytest.raises(srn.ModelError) as caught:
        srn.parse("\nlet a = b let c = d", name="x.srn")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (str(error), error.file, error.line, error.column, len(error.errors)) == (
        str(caught.value),
        "x.srn",
        2,
        9,
        2,
    )


def test_threads(queue, path):
    def work(room):
        model = srn.parse(QUEUE) if room % 2 else queue
        return model.set(room=room).solve(["full", f"again{room % 3} = full"])

    with ThreadPoolExecutor(4) as pool:
        for room, result in enumerate(pool.map(work, range(1, 25)), 1):
            assert_exact(result, {"full": full(0.5, room), f"again{room % 3}": full(0.5, room)})


def test_threads_that_switch_while_garbage_is_collected(path):
    def work(depth):
        return work(depth - 1) if depth else srn.parse(QUEUE).solve("full")

    thresholds = gc.get_threshold()
    gc.callbacks.append(lambda *_: time.sleep(0))
    gc.set_threshold(20, 10**6)
    try:
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(work, range(16)))
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.pop()
    for result in results:
        assert_exact(result, {"full": full(0.5, 3)})


def test_the_library_prints_nothing(queue, path, capfd):
    lines = []
    queue.solve(tolerance=1e-20, strict=False, progress=lines.append)
    queue.chain().steady_state()
    assert any("Exploring" in line for line in lines)
    assert capfd.readouterr() == ("", "")


def test_every_public_name_exists():
    assert all(getattr(srn, name).__name__ == name for name in srn.__all__)
    assert all(issubclass(getattr(srn, name), srn.Error) for name in srn.__all__ if name.endswith("Error"))


def test_the_builder_says_what_text_says(path):
    text = """param n = 2 param costs = [1, 3] let twice(x) = 2 * x place up[i in 1..n] = 1, down, s
        timed fail[i in 1..n]: up[i] -> s rate i when down < 2
        immediate sort: all s -> s * down weight 2 priority 3 when s > 0
        timed mend[i in 1..n]: down -> up[i] rate x servers inf inhibit up[i]
        reward R { rate twice(down) on fail[j]: costs[j] } net inner { measure m = n }
        fixpoint x = inner().m + mean(down) start 1 halt when down > 5 assert down <= n measure m = mean(R)"""
    net = srn.Net().param("n", 2).param("costs", np.array([1, 3])).let("twice(x)", "2 * x")
    net.place("up[i in 1..n]", 1).place("down").place("s")
    net.timed("fail[i in 1..n]", "up[i] -> s", rate="i", when="down < 2")
    net.immediate("sort", "all s", {"down": "s"}, weight=2, priority=3, when="s > 0")
    net.timed("mend[i in 1..n]", ["down"], "up[i]", rate="x", servers=math.inf, inhibit="up[i]")
    net.reward("R", rate="twice(down)", on={"fail[j]": "costs[j]"}).net("inner", srn.Net().measure("m", "n"))
    net.fixpoint("x", "inner().m + mean(down)", start=1).halt("down > 5").require("down <= n")
    model = net.measure("m", "mean(R)").build()
    net.measure("later", 1)
    assert model.solve() == srn.parse(text).solve()


def test_python_functions_of_the_marking(path):
    net = srn.Net().place("jobs").place("size[i in 1..2]", "i")
    net.timed("arrive", None, {"jobs": lambda m: m["size", 1]}, rate=1, when=lambda m: m.jobs < 100)
    net.timed("serve", "jobs", rate=lambda m: m["size[2]"])
    net.let("is_full", lambda m: dict(m)["jobs"] == 100).measure("full", "prob(is_full)")
    net.reward("R", on={"serve": lambda m: m.jobs == 100}).measure("leaving", "mean(R)")
    assert_exact(net.build().solve(), {"full": full(0.5, 100), "leaving": 2 * full(0.5, 100)})


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (lambda m: 1 / (2 - m.p), "ZeroDivisionError"),
        (lambda m: m.p < 2 or m.q, "no place `q`"),
        (lambda m: m.p < 2 or math.nan, "NaN"),
        (lambda m: m.p < 2 or None, "TypeError"),
        (lambda m: m.p < 2 or -1, "is -1"),
    ],
)
def test_a_python_function_that_fails(rate, words, path):
    with pytest.raises(srn.ModelError, match=f"(?s)<timed t>.*{words}.*in the marking p = 2"):
        srn.Net().place("p").timed("t", None, "p", rate=rate).build().solve()


def test_ctrl_c_in_a_python_function_stops_the_solve(path):
    interrupts = [KeyboardInterrupt()]

    def rate(m):
        if m.p == 2 and interrupts:
            raise interrupts.pop()
        return 1

    with pytest.raises(KeyboardInterrupt):
        srn.Net().place("p").timed("t", None, "p", rate=rate, when="p < 5").build().solve()


def test_a_python_function_that_swallows_errors_proves_no_growth(path):
    def rate(m):
        try:
            return m.p < 100
        except Exception:
            return 1

    assert len(srn.Net().place("p").timed("t", None, "p", rate=rate).build().chain()) == 101


def _nested(wrap, core, depth):
    for _ in range(depth):
        core = wrap(core)
    return core


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda net: net.place("a place b"), "unexpected"),
        (lambda net: net.place(""), "ends too soon"),
        (lambda net: net.place(3), "is text"),
        (lambda net: net.param("x[i in 1..2]"), "cannot have indices"),
        (lambda net: net.param("x", "1 place q"), "unexpected"),
        (lambda net: net.param("x", math.nan), "no expression"),
        (lambda net: net.param("x", _nested(lambda x: [x], 1, 2000)), "deep"),
        (lambda net: net.timed("t", 3, rate=1), "gives no arcs"),
        (lambda net: net.timed("t", _nested(lambda x: [x], "p", 2000), rate=1), "text"),
        (lambda net: net.timed("t", {"2 * p": 1}, rate=1), "bare places"),
        (lambda net: net.timed("t", "q", rate=1), "unknown place"),
        (lambda net: net.timed("t", "p", rate=None), "needs a rate"),
        (lambda net: net.reward("R", on={"u[1]": 1}), "a transition must stand here"),
        (lambda net: net.reward("R", on=["t"]), "mapping"),
        (lambda net: net.measure("m", lambda m: 1), "depends on the marking"),
        (lambda net: net.net("n", "place p"), "must be an `srn.Net`"),
        (lambda net: _nested(lambda inner: srn.Net().net("n", inner), net, 2000), "deep"),
    ],
)
def test_mistakes_in_the_builder(mistake, words):
    with pytest.raises(srn.Error, match=words):
        mistake(srn.Net().place("p")).build()
