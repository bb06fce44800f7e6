"""Random nets of independent pieces, and ones that are only nearly so, against the same nets solved whole."""

import math
import random

import pytest

import srn

PIECES = [
    "timed f{k}: a{k} -> b{k} rate {x}\ntimed r{k}: b{k} -> a{k} rate {y} servers 2",
    "timed f{k}: a{k} -> b{k} rate {x} * a{k}",
    "timed f{k}: a{k} -> b{k} rate {x}\ntimed r{k}: a{k} -> none rate {y}",
    "timed f{k}: a{k} -> b{k} rate {x} * fixed\ntimed r{k}: all b{k} -> b{k} * a{k} rate {y} when b{k} > 0",
    "timed f{k}: a{k} + fixed -> b{k} + fixed delay erlang(2, {x})\ntimed r{k}: b{k} -> a{k} rate {y}",
    "place v{k} = {start}\ntimed f{k}: a{k} -> v{k} rate {x}\ntimed r{k}: b{k} -> a{k} rate {y}\n"
    "immediate i{k}: v{k} -> b{k} weight {x} priority {p}\nimmediate j{k}: v{k} -> a{k} priority {p}",
    "place v{k} = 1\ntimed f{k}: a{k} -> b{k} rate {x}\n"
    "immediate i{k}: v{k} -> b{k} weight {y} priority {p}\nimmediate j{k}: v{k} -> a{k} priority {p}",
]
TIES = [
    "timed tie: b0 -> a0 rate 1 + b1",
    "timed tie: b0 -> a0 rate 1 when a2 > 0",
    "timed tie: b0 -> a0 rate 1 inhibit b1",
    "timed tie: b0 + a1 -> a0 + a1 rate 2",
    "timed tie: b0 -> a0 rate 2 servers 1 + a1",
    "timed tie: min(1, b1) * b0 -> min(1, b1) * a0 rate 2",
    "timed tie: b0 -> a0 rate 2 priority 2",
    "timed tie: fixed -> none rate 0.3",
    "timed idle: none -> none rate 0.3",
    "immediate tie: b0 + b1 -> a0 + a1",
    "halt when b0 > 1",
    "assert a0 + b1 >= 0 and a2 >= 0",
]
CONDITIONS = [
    "b0 > 0 or b1 > 1 or b2 > 0",
    "b0 + b1 + b2 >= 3",
    "b0 + b1 + b2 + b3 > 0",
    "not (a0 > 0 and a1 + a3 > 0)",
    "(b0 > 0 and b1 > 0) or (b2 > 1 and b3 > 0)",
    "b0 == b1 + fixed or (a2 > 0 and b3 / a2 > 0.6)",
    "b2 > 1",
]
REWARDS = [
    "b0 * b1 - 2 * (a2 + a3 * 0.3)",
    "max(b0, b1, b3) / 3",
    "pay",
    "b0 + b1 + b2 + b3",
    "if b0 > 0 then a1 else -a2",
]
MEASURES = [
    "prob({c})", "prob({c}, at=0.7)", "prob({c}, at=0)", "mean({r})", "mean({r}, at=2)", "total({r}, until=3)",
    "throughput(f1)", "deviation(total(b1 + a3, until=2))",
    "reach({c}, by=1.5)", "reach({c})", "time_to({c})", "mtta()", "prob(time_to({c}) > 2)",
    "quantile(time_to({c}), 0.3)", "deviation(time_to({c}))", "deviation(b0 - 2 * b1)", "prob(mtta() < 4)",
    "quantile(b0 + b1 * a2, 0.61, at=1)", "total(b3, before={c})", "prob(total(b0 > 0, until=1) > 0.5)",
]  # fmt: skip


def random_net(chance):
    lines = ["place fixed = 1", "reward pay { rate a0 * b1  on f2: 2 + b3  on f0: -1 }"]
    kinds = chance.choice([PIECES, PIECES, PIECES[1:3] + PIECES[-1:]])
    for k in range(4):
        numbers = {name: chance.choice([0.5, 1, 1.7, 3]) for name in "xy"}
        lines.append(f"place a{k} = 2, b{k}")
        lines.append(chance.choice(kinds).format(k=k, p=chance.randint(1, 2), start=chance.randint(0, 1), **numbers))
    if chance.random() < 0.5:
        lines.append(chance.choice(TIES))
    return "\n".join(lines)


def check(seed, measures=4):
    chance = random.Random(seed)
    model = srn.parse(random_net(chance))
    chosen = chance.sample(MEASURES, measures)
    asked = [f"m{k} = " + m.format(c=chance.choice(CONDITIONS), r=chance.choice(REWARDS)) for k, m in enumerate(chosen)]
    reduced, whole = model.solve(asked), model.solve(asked, reduce=False)
    assert reduced.states == whole.states
    for text, (name, found) in zip(asked, reduced.items(), strict=True):
        truth = whole[name]
        if math.isinf(truth.value):
            assert found.value == truth.value, text
        else:
            assert abs(found.value - truth.value) <= found.error + truth.error <= 1e-7 * (1 + abs(truth.value)), text
    return reduced


@pytest.mark.parametrize("seed", range(8))
def test_pieces_solved_apart_agree_with_the_whole(seed):
    check(seed)
