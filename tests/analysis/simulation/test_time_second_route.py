"""The simulator and the numerical solvers share only the net's code, so each checks the other on nets in time."""

import pytest

import srn

NETS = {
    "shifts": """schedule shift = [1, 0.5, 2] repeat
        schedule rush = [0.7, 0.7] repeat
        place jobs, spare = 1
        timed come: none -> jobs  rate [1, 4, 0][shift] + rush  when jobs < 4
        timed go: jobs -> none  rate 2  servers [1, 2, 1][shift]
        immediate drop: 4 * jobs -> 2 * jobs  when shift == 3
        measure now = mean(jobs, at=4.2)
        measure at_change = prob(jobs == 4, at=1.5)
        measure flow = throughput(come, at=1)
        measure usual = mean(jobs)
        measure drops = throughput(drop)
        measure first = time_to(jobs == 4)
        measure window = reach(jobs == 0, from=1.5, by=2)
        reward dropped { on drop: 1 }
        measure lost = total(dropped, from=1.5, until=5)
        measure until_full = total(jobs, from=1, before=jobs == 4)""",
    "mission": """schedule leg = [1, 1, 1, 1]
        place up = 2, down
        timed fail: up -> down  rate [0.5, 0, 0.5, 1][leg]  servers inf
        timed mend: down -> up  delay erlang(2, 3)  when leg == 2
        halt when leg == 3 and up < 2
        measure left = mean(up, at=3.5)
        measure final = mean(up)
        measure life = mtta()""",
    "dying": """schedule leg = [1, 1, 1]
        place up = 1
        timed fail: up -> none  rate 1  when leg == 2
        measure life = mtta()""",
    "watchdog": """place up = 1, down
        timed fail: up -> down  rate 1
        timed mend: down -> up  delay deterministic(0.5)
        measure now = prob(up == 1, at=1.2)
        measure window = total(up, from=0.5, until=2)""",
}


@pytest.mark.parametrize("name", NETS)
def test_both_routes_agree(name):
    model = srn.parse(NETS[name])
    solved = model.solve(tolerance=1e-5)
    found = model.simulate(seed=2, precision=0.02, abs_precision=2e-3, time_limit=600, jobs=1)
    assert not found.warnings
    for label, each in found.items():
        assert abs(each.value - solved[label].value) <= 2 * each.error + solved[label].error, label
