"""`log10`, `log2`, `sin`, `cos`, `pi` and `round` on each kind of number, and counts that are nearly whole."""

import math
import random

import mpmath
import pytest
from support.checks import assert_covers, assert_right, load

import srn
from srn.language import builtins
from srn.statespace.unfold.ranges import Range, applied

FLIP = "param x = 0.7\nplace up = 1, down\ntimed f: up -> down rate {}\ntimed r: down -> up rate 1\n"
SMOOTH = {"log10": mpmath.log10, "log2": lambda x: mpmath.log(x, 2), "sin": mpmath.sin, "cos": mpmath.cos}


@pytest.mark.parametrize("name", SMOOTH)
def test_values_proofs_and_derivatives(name, path):
    def truth(x):
        return (2 + SMOOTH[name](x + 1)) / (3 + SMOOTH[name](x + 1))

    model = srn.parse(FLIP.format(f"2 + {name}(x + up)") + f"measure U = prob(down > 0)\nmeasure V = {name}(U)")
    result = model.solve(certify=True)
    assert_covers(result["U"], float(truth(0.7)))
    assert_covers(result["V"], float(SMOOTH[name](truth(0.7))))
    assert result["V"].certified
    assert model.sensitivity()["U"]["x"].derivative == pytest.approx(float(mpmath.diff(truth, 0.7)), rel=1e-7)


@pytest.mark.parametrize(("x", "nearest"), [(2.5, 3), (-2.5, -2), (0.49999999999999994, 0), (2**52 + 1, 2**52 + 1)])
def test_round(x, nearest, path):
    assert_right(FLIP.format(f"1 + (round({x!r} * up) == {nearest})"), {"prob(down > 0)": 2 / 3})


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("0.1 * (1 + sin(2 * pi * time))", 0.1 * (10.25 + 1 / math.tau)),
        ("0.1 * max(0, cos(2 * pi * time))", 0.1 * 10.5 / math.pi),
        ("0.01 * round(time)", 0.01 * (45 + 7.5)),
        ("0.1 * log2(1 + time)", 0.1 * (11.25 * math.log(11.25) - 10.25) / math.log(2)),
    ],
)
def test_rates_that_read_the_time(rate, integral):
    assert_right(FLIP.format(rate), {"reach(down > 0, by=10.25)": -math.expm1(-integral)}, known_to=1e-14)


def test_ranges_of_waves_hold_their_values():
    draw = random.Random(1)
    for name in ("sin", "cos") * 200:
        low, width = draw.uniform(-20, 20), draw.expovariate(0.5)
        found = applied(name, [Range(low, low + width)])
        values = [getattr(math, name)(low + width * k / 100) for k in range(100)]
        assert min(values) - 0.2 <= found.low <= min(values) and max(values) <= found.high <= max(values) + 0.2


def test_declarations_hide_them_and_readers_keep_them():
    assert_right("param pi = 3\nlet sin(x) = 2 * x\nplace round = 4", {"sin(pi) + mean(round)": 10})
    assert_right("net n { measure m = cos(pi) }\npart a = n()\nparam pi = 3", {"pi": 3})
    assert not {"pi", "round", *SMOOTH} & builtins.AVOIDED_BY_READERS


def test_writers_spell_or_refuse_them(tmp_path):
    srn.parse(FLIP.format("1 + log10(x + up) + round(x * up)")).convert(tmp_path / "a.sm")
    assert ", 10)" in (tmp_path / "a.sm").read_text()
    with pytest.raises(srn.Error, match="`sin`"):
        srn.parse(FLIP.format("1 + sin(up)")).convert(tmp_path / "b.sm")


@pytest.mark.parametrize("n", ["0.29 * 100 * up", "0.07 * 100 * up + 22"])
def test_nearly_whole_counts_in_a_marking(n, path):
    assert_covers(load("almost_whole").solve()["lasts"], 29)
    model = f"place up = 1, got, p[i in 1..30] = i\ntimed t: up -> ({n}) * got rate "
    rates = {f"sum(1 for i in 1..{n})": 29, f"p[{n}]": 29, f"choose(30, {n})": 30}
    rates = rates | {"[5, 6][0.1 * 3 / 0.3 * up]": 5}
    for text, rate in rates.items():
        assert_right(model + text, {"time_to(got == 29)": 1 / rate})


def test_nearly_whole_constants(tmp_path):
    model = srn.parse(
        "param s = 0.29\nplace a = 29, b\ntimed t: (s * 100) * a -> b delay erlang(1 / 0.1 ^ 2, 50)\n"
        "measure m[i in 1..s * 100] = i"
    )
    assert_right(model, {"time_to(b > 0)": 2, "m[s * 100]": 29})
    with pytest.raises(srn.ModelError, match="`round`"):
        srn.parse("place a = 28.9999999").solve()
