"""Nets that grow without bound, and bounded ones that look as if they did."""

import pickle

import pytest
from helpers import failure, markings

import srn

QUEUE = "place jobs timed serve: jobs -> none rate 2 timed arrive: none -> jobs "
UNBOUNDED = [
    (QUEUE + "rate 1", "arrive adds tokens to `jobs`", "which is the initial one"),
    (QUEUE + "rate 1 / (1 + jobs) when jobs >= 0", "arrive adds tokens to `jobs`", "which is the initial one"),
    (QUEUE + "rate 1 when jobs != 2.5", "arrive adds tokens to `jobs`", "jobs = 3\nreached by firing arrive (3 times)"),
    (
        QUEUE + "rate min(jobs + 1, 300)",
        "arrive adds tokens to `jobs`",
        "which is the initial one",
    ),
    ("place p = 1 timed t: p -> 2 * p rate 1 servers inf", "t adds tokens to `p`", "which is the initial one"),
    ("place p immediate t: none -> p", "t adds tokens to `p`", "which is the initial one"),
    (
        "place s = 1, a, b, x, y timed go: s -> a rate 1 timed ab: a -> b + x rate 1 immediate ba: b -> a + y",
        "ab, ba adds tokens to `x`, `y`",
        "a = 1\nreached by firing go",
    ),
    ("place p[i in 1..2] timed t[i in [2]]: none -> p[i] rate 1", "t[2] adds tokens to `p[2]`", "the initial one"),
]


@pytest.mark.parametrize(("text", "growth", "ending"), UNBOUNDED)
def test_growth_is_proved_from_the_earliest_marking(text, growth, ending, path):
    message = str(failure(text, max_states=2000, reduce=False))
    assert f"grows without bound: firing {growth} and can" in message
    assert message.endswith(ending)


@pytest.mark.parametrize("kind", ["timed t: none -> p rate 1", "immediate t: none -> p"])
def test_growth_without_a_proof_stops_at_the_limit(kind, path):
    message = str(
        failure(f"place still = 1, p {kind} when p * p - p * p < 5", srn.LimitError, max_states=500, reduce=False)
    )
    assert "more than 500 markings" in message and "Still growing: `p` (" in message and "--max-states" in message


@pytest.mark.parametrize(
    "bound",
    [
        "rate 1 when jobs < 600",
        "rate 1 when jobs != 600",
        "rate 1 when not 600 - jobs <= 0",
        "rate 1 when jobs * jobs < 360000",
        "rate 1 when jobs % 601 < 600",
        "rate 1 when floor(jobs / 600) == 0",
        "rate 1 when ceil(-jobs / 600) == 0",
        "rate 1 when 1 / (jobs + 1) > 1 / 601",
        "rate 1 when every(jobs != k for k in [600, 900])",
        "rate 1 inhibit 600 * jobs",
        "rate max(0, 600 - jobs)",
        "rate sqrt(600 - jobs)",
        "rate log(601 - jobs)",
        "rate (600 - jobs) ^ 2",
        "rate (jobs + 1) % 601",
        "rate abs(600 - jobs)",
        "rate choose(599, jobs) > 0",
        "rate 1 halt when jobs == 600",
        "rate 1 priority 600 - jobs",
        "rate 1 timed hold: 600 * jobs -> 600 * jobs rate 1 priority 2",
        "rate 1 immediate spill: 601 * jobs -> none",
        "rate 1 immediate spill: all jobs -> none when jobs > 600",
        "rate n(k = jobs >= 600).m net n { param k measure m = 1 - k }",
    ],
)
def test_a_bounded_net_is_not_called_unbounded(bound, path):
    assert markings(QUEUE + bound) == {(k,) for k in range(601)}


@pytest.mark.parametrize("arcs", ["none -> (p < 600) * p", "(p >= 600) * p -> p", "all p -> min(p + 1, 600) * p"])
def test_arcs_may_be_the_bound(arcs, path):
    assert markings(f"place p timed t: {arcs} rate 1") == {(k,) for k in range(601)}


@pytest.mark.parametrize(
    "rate", ["1 + exp(-jobs)", "1 / sqrt(jobs + 1)", "1 / log(jobs + 2)", "(jobs + 1) ^ -0.5", "1 + jobs % 3"]
)
def test_a_rate_that_stays_above_zero_allows_the_proof(rate):
    error = pickle.loads(pickle.dumps(failure(f"{QUEUE} rate {rate}", max_states=2000, reduce=False)))
    assert "grows without bound" in str(error) and error.places == ("jobs",)


def test_growth_is_proved_under_a_symmetry():
    net = srn.parse("""place q[i in 1..4], up[i in 1..4] = 1, down[i in 1..4]
        timed fail[i in 1..4]: up[i] -> down[i] rate 1 / (1 + sum(down[j] for j in 1..4))
        timed mend[i in 1..4]: down[i] -> up[i] + q[i] rate 1 when q[i] != 7.5""")
    with pytest.raises(srn.ModelError, match=r"grows without bound.*`q"):
        net.solve("mean(sum(q[i] for i in 1..4))", max_states=20_000)


TANDEM = """place a, b timed come: none -> a rate 1 when a < {0}
    timed move: a -> b rate 1 when b < {0} timed leave: b -> none rate 3"""


@pytest.mark.parametrize("text", [QUEUE + "rate 1 when jobs < 1e9", TANDEM.format("1e5")])
def test_places_that_can_be_pumped_past_the_limit_are_refused_at_once(text):
    assert "repeated firings fill" in str(failure(text, srn.LimitError, max_states=10**8, reduce=False))


def test_pumps_do_not_refuse_a_net_that_just_fits(monkeypatch):
    monkeypatch.setattr("srn.statespace.explore._TRY_PUMPS", 100)
    assert srn.parse(TANDEM.format(32)).solve("m = prob(a <= 32)", max_states=33**2)["m"].value == pytest.approx(1)
