"""The estimate of a net's size: it must see a huge net early, and never exceed the true size."""

import pytest

import srn
from srn.runtime.native.kernel import policy
from srn.statespace import census, explore

SWITCHES = """place on[i in 1..{0}] let lit = sum(on[i] for i in 1..{0})
    timed rise[i in 1..{0}]: none -> on[i] rate i inhibit on[i] """
FALL = "timed fall[i in 1..{0}]: on[i] -> none rate 1 / lit "
BRANCHES = """place step, choice, clock
    timed pick[k in 0..1]: all choice -> (2 * choice + k) * choice + step rate 1 when step < 18
    timed tick: none -> clock rate 1 when step == 18 and clock < 299"""


@pytest.fixture(autouse=True)
def early_census(monkeypatch):
    monkeypatch.setattr(policy, "forced", "compiled")
    monkeypatch.setattr(explore, "_TRY_PUMPS", 1000)
    monkeypatch.setattr(explore, "_TRY_CENSUS", (2000,))
    monkeypatch.setattr(explore.machine, "total_memory", lambda: 10**6 * explore.BYTES_PER_MARKING)


@pytest.mark.parametrize("rest", [FALL, "", FALL + "halt when lit >= 12", FALL + "assert lit < 14"])
def test_a_huge_net_is_refused_by_an_estimate(rest):
    with pytest.raises(srn.LimitError, match="by an estimate"):
        srn.parse((SWITCHES + rest).format(40)).solve("prob(lit > 3)", reduce=False)


def test_a_limit_of_the_user_overrules_the_estimate():
    with pytest.raises(srn.LimitError, match="more than 20,000 markings, the limit; so many"):
        srn.parse((SWITCHES + FALL).format(40)).solve("prob(lit > 3)", reduce=False, max_states=20_000)


@pytest.mark.parametrize(
    ("text", "size"), [((SWITCHES + FALL).format(22), 2**22), (SWITCHES.format(22), 2**22), (BRANCHES, 301 * 2**18)]
)
def test_the_estimate_stays_below_the_true_size(text, size, monkeypatch):
    def refuse_with_estimate(store, runner, _):
        raise srn.LimitError(f"estimate: {estimate_above(store, runner, size)}")

    estimate_above = census.estimate_above
    monkeypatch.setattr(census, "estimate_above", refuse_with_estimate)
    with pytest.raises(srn.LimitError, match="estimate: None"):
        srn.parse(text).solve("mtta()", reduce=False)
