"""`check` looks into inner nets, with the arguments of their calls."""

import srn

POOL = """
param scale = 2
net pool {
  param size = 1
  param speed = 1
  place idle = size, busy
  timed take: idle -> busy  rate speed * scale
  timed pair: 3 * busy -> 3 * idle  rate 1
  halt when busy == 4
  measure m = mean(busy)
}
"""


def test_each_call_is_checked_with_its_arguments():
    found = srn.parse(POOL + "measure a[n in 2..4] = pool(size=n).m").check()
    small, fit, large = found.inner
    assert "size" in small.net and small.check.never_fire == ("pair",) and small.check.deadlock
    assert not fit.check.deadlock and fit.check.bounds["busy"] == 3
    assert large.check.counts["halted"] == 1
    assert f"In the inner net {small.net}:" in str(found)
    assert found.to_dict()["inner"][0]["check"]["never_fire"] == ["pair"]


def test_calls_from_rates_are_found():
    found = srn.parse(POOL + "place p = 5\ntimed t: p -> none  rate pool(size=p).m").check()
    assert [each.check.bounds["idle"] for each in found.inner] == [5, 4, 3]
    assert "first 3 of its calls" in found.notes[-1]


def test_an_argument_that_takes_a_solve_keeps_its_default():
    text = POOL + "place p = 1\ntimed t: p -> none  rate 1\nmeasure a = pool(size=3, speed=mtta()).m"
    ((_, found),) = srn.parse(text).check().inner
    assert found.bounds["idle"] == 3 and "`speed`" in found.notes[0]
