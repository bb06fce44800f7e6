"""GreatSPN's general delays, against renewal theory: a repair races with an exponential one of rate 1/2."""

import mpmath
import pytest
from mpmath import exp, inf, mpf

import srn
from tests.support.checks import assert_right

ARCS = [("Up", "fail", "Down"), ("Down", "fix", "Up"), ("Down", "cut", "Up")]
# The text, the density, the ends of its smooth stretches, and the fixed times with their chances.
CASES = [
    ("Triangular[1, 3]", lambda x: 1 - abs(x - 2), [1, 2, 3], {}),
    ("0.25*I[a] + 0.75*I[6]", lambda x: 0, [0, 1], {2: 0.25, 6: 0.75}),
    ("TruncatedExp[a, 1.5]", lambda x: 2 * exp(-2 * x), [0, 1.5], {1.5: exp(-3)}),
    ("Pareto[a, 3]", lambda x: 24 / x**4, [2, 4, 20, inf], {}),
    ("0.5 * R[1, 3]", lambda x: 0.5, [1, 3], {}),
    (
        "0.5*Triangular[1, 3] + 0.25*Uniform[0, a] + I[4]/4",
        lambda x: max(0, 1 - abs(x - 2)) / 2 + (x < 2) / mpf(8),
        [0, 1, 2, 3],
        {4: 0.25},
    ),
    ("2*Exp[-x] - 2*Exp[-2*x]", lambda x: 2 * exp(-x) - 2 * exp(-2 * x), [0, 5, inf], {}),
    ("(Erlang[4, 3] + Erlang[0.125, 1]) / 2", lambda x: 16 * x**2 * exp(-4 * x) + exp(-x / 8) / 16, [0, 5, inf], {}),
    ("3 * Pow[x - 1, 2] * R[1, 2]", lambda x: 3 * (x - 1) ** 2, [1, 2], {}),
    ("Exp[x] / (Exp[1] - 1) * R[0, 1]", lambda x: exp(x) / (exp(1) - 1), [0, 1], {}),
    ("R[1, a] / x / 0.6931471805599453", lambda x: 1 / x / mpmath.log(2), [1, 2], {}),
]
each_case = pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])


def project(delay):
    arcs = "".join(
        f'<arc kind="INPUT" tail="{a}" head="{t}"/><arc kind="OUTPUT" tail="{t}" head="{b}"/>' for a, t, b in ARCS
    )
    return f"""<project><gspn name="n"><nodes><constant name="a" consttype="REAL" value="2"/>
        <place name="Up" marking="1"/><place name="Down"/><transition name="fail" type="EXP" delay="1"/>
        <transition name="cut" type="EXP" delay="0.5"/><transition name="fix" type="GEN" delay="{delay}"/>
        </nodes><edges>{arcs}</edges></gspn></project>"""


def availability(density, ends, atoms):
    lasts = mpmath.quad(lambda x: density(x) * exp(-x / 2), ends) + sum(c * exp(-t / 2) for t, c in atoms.items())
    return float(1 / (1 + 2 * (1 - lasts)))


@each_case
def test_it_is_solved_and_keeps_its_meaning_in_both_formats(case, tmp_path):
    model, truth = srn.parse(project(case[0])), availability(*case[1:])
    assert_right(model, {"mean(Up)": truth})
    for name in ("n.srn", "n.PNPRO"):
        model.convert(tmp_path / name)
        assert_right(srn.load(tmp_path / name), {"mean(Up)": truth})


@pytest.mark.parametrize("number", [2, 3, 6, 9])
def test_simulation_agrees_with_the_numerical_solution(number):
    model, measures = srn.parse(project(CASES[number][0])), ["up = mean(Up, at=2.5)"]
    found = model.simulate(measures, precision=0.15, confidence=0.999, jobs=1)["up"]
    assert abs(found.value - model.solve(measures)["up"].value) <= found.error < 0.15


def test_at_a_time_a_truncated_delay_has_its_density_and_then_its_atom():
    model = srn.parse("place a = 1\nplace b\ntimed t: a -> b delay expolynomial([2, 0, 2, 0, 1], [1, 0, 2, 1, 1])")
    assert_right(model, {"mean(a, at=0.75)": float(exp(-1.5)), "mean(b, at=1.25)": 1})


@pytest.mark.parametrize(
    ("delay", "mean"), [("triangular(1, 2, 6)", 3), ("triangular(0, 0, 3)", 1), ("gamma(3, 2)", 1.5)]
)
def test_delays_that_greatspn_has_no_name_for_are_written_as_densities(delay, mean, tmp_path):
    model = srn.parse(f"place up = 1\nplace down\ntimed a: up -> down rate 1\ntimed b: down -> up delay {delay}")
    model.convert(tmp_path / "n.PNPRO")
    assert_right(srn.load(tmp_path / "n.PNPRO"), {"mean(up)": 1 / (1 + mean)})


@pytest.mark.parametrize(
    ("delay", "message"),
    [
        ("R[1, 3]", "integrates to 2, .* Divide it by 2"),
        ("0.5*I[1] + 0.4*I[2]", "add up to 1"),
        ("(2*x - 0.5) * 2 * R[0, 1]", "negative at some times"),
        ("Pareto[1, 1]", "no finite mean"),
        ("x", "no finite mean"),
        ("2.5", r"write `I\[t\]`"),
        ("Exp[-x * x]", "not linear"),
        ("Sqrt[x] * R[0, 1]", "stands in `Sqrt`"),
        ("R[0, 2] * R[1, 3]", "two ranges"),
        ("Pow[x + 1, 50]", "more than 100 terms"),
        ("0.5*Triangular[10000, 10001] + 0.5*I[1]", "cancel"),
        ("TruncatedExp[#Up, 1]", "depends on the marking"),
    ],
)
@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_what_is_no_density_is_refused(delay, message, command):
    with pytest.raises(srn.ModelError, match=message):
        getattr(srn.parse(project(delay)), command)()
