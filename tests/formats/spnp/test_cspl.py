"""The nets of CSPL files, against closed forms."""

import io
import json
import math
import pickle
import sys
from fractions import Fraction

import pytest
from checks import assert_covers, assert_exact
from pytest import approx

import srn
from srn import cli
from srn.formats.spnp import marking
from srn.formats.spnp.lowering import Translation
from srn.formats.spnp.shape import Located, Shape
from srn.formats.spnp.terms import Terms
from srn.language import syntax as s
from srn.language.source import Position, Source

QUEUE = """
#define ROOM 3
double lambda = 1, mu = 2;
int servers = 1, unused;
double serving() { int n = mark("floor"); if (n > servers) n = servers; return n * mu; }
double full() { return mark("floor") == ROOM; }
double served() { return rate("leave"); }
void net() {
    place("floor");
    rateval("come in", lambda); oarc("come in", "floor"); mharc("come in", "floor", ROOM);
    ratefun("leave", serving); iarc("leave", "floor");
    /* more */
}
"""
UNIT = """
double up() { return mark("up"); }
double one() { return 1; }
void net() {
    place("up"); init("up", 1); place("down");
    rateval("fail", 0.5); iarc("fail", "up"); oarc("fail", "down");
    /* more */
}
"""
FULL = 'solve(INFINITY); pr_expected("is full", full);'


def model(text, final="", more="", **how):
    return srn.parse(f"{text.replace('/* more */', more)}void ac_final() {{ {final} }}", name="m.c", **how)


def full(load, room=3):
    return load**room / sum(load**k for k in range(room + 1))


def values(result):
    return {label: estimate.value for label, estimate in result.items()}


def test_the_standard_table(path):
    result = model(QUEUE, "solve(INFINITY); pr_std_average();").solve()
    expected = {"tokens[floor]": 11, "nonempty[floor]": 7, "throughput[come_in]": 14, "enabled[come_in]": 14}
    expected |= {"throughput[leave]": 14, "enabled[leave]": 7}
    assert values(result) == approx({label: share / 15 for label, share in expected.items()}, rel=1e-12)
    assert result.states["tangible"] == 4 and not result.notes


def test_times_absorption_and_repeated_labels():
    final = """int t; for (t = 0; t <= 2; t += 2) { solve(t); pr_expected("up", up); pr_value("n", t); }
        pr_value("n", 7); pr_cum_expected("sum", up); pr_time_avg_expected("mean", up); pr_mtta("life");
        solve(INFINITY); pr_cum_expected("ever", one); pr_value("twice", 2 * cum_abs(one));"""
    lost = 1 - math.exp(-1)
    expected = {"up (t=0)": 1, "n (t=0)": 0, "up (t=2)": 1 - lost, "n (t=2) (#1)": 2, "n (t=2) (#2)": 7}
    expected |= {"sum": 2 * lost, "mean": lost, "life": 2, "ever": 2, "twice": 4}
    assert values(model(UNIT, final).solve()) == approx(expected, rel=1e-9)


def test_errors_pass_through_c_and_bind():
    final = """int k; double x = 1;
        for (k = 0; k < 3; k++) { bind("x", x); solve(INFINITY); x = 1 + 10 * expected(full); }
        pr_value("x", x); pr_value("sine", sin(x)); pr_value("exact", 0.5);"""
    result = model(QUEUE, final, 'parm("x"); useparm("come in", "x");').solve()
    x = Fraction(1)
    for _ in range(3):
        x = 1 + 10 * full(x / 2)
    assert_exact(result, {"x": x})
    assert_covers(result["sine"], math.sin(x))
    assert result["x"].error < 1e-11 and 0 < result["sine"].error < 1e-11
    assert (result["exact"].value, result["exact"].error) == (0.5, 0)


def test_a_result_belongs_to_its_solve():
    final = 'solve(INFINITY); bind("x", 2); pr_expected("a", full); solve(INFINITY); pr_expected("b", full);'
    queue = model(QUEUE, final, 'parm("x"); useparm("come in", "x"); bind("x", 1);')
    assert values(queue.solve()) == approx({"a": full(0.5), "b": full(1)})
    assert values(queue.solve(["b", "c = prob(floor == 3)"])) == approx({"b": full(1), "c": full(0.5)})
    held = queue.set(x=4).solve()
    assert values(held) == approx({"a": full(2), "b": full(2)}) and "is held" in held.notes[0]
    assert "first `solve`" in queue.solve("mean(floor)").notes[0]


def test_not_a_number_is_no_result():
    with pytest.raises(srn.ToleranceError, match="`x` is not a number"):
        model(UNIT, 'pr_value("x", sqrt(-1));').solve()


def test_variables_and_macros_can_be_set():
    queue = pickle.loads(pickle.dumps(model(QUEUE, FULL).set({"lambda": "1/2"})))
    assert queue.parameters == ("lambda", "mu", "servers")
    assert queue.set(ROOM=5).solve()["is full"].value == approx(full(0.25, 5))
    assert queue.solve()["is full"].value == approx(full(0.25))
    for name, value, words in [("servers", 1.5, "integer"), ("mew", 1, "`mu`"), ("mu", [1], "finite number")]:
        with pytest.raises(srn.UsageError, match=words):
            queue.set({name: value})
    with pytest.raises(srn.UsageError, match="assigns it on line 12"):
        model(QUEUE, FULL, "mu = 3;").set(mu=1)


def test_other_commands_see_the_net_and_its_results():
    queue = model(QUEUE, FULL, 'parm("lambda"); useparm("come in", "lambda"); bind("lambda", lambda);')
    assert [point["is_full"].value for point in queue.sweep({"lambda": [2, 4]}, "is full")] == approx([1 / 4, full(2)])
    slope = queue.sensitivity(by="lambda").to_dict()["sensitivities"]["is_full"]["lambda"]["derivative"]
    assert slope == approx((full(0.5 + 1e-6) - full(0.5 - 1e-6)) / 4e-6)
    assert queue.chain().steady_state() == approx([8 / 15, 4 / 15, 2 / 15, 1 / 15])
    for over, words in (({"ROOM": [1]}, "not varied"), ({"servers": [1.5]}, "whole numbers")):
        with pytest.raises(srn.UsageError, match=words):
            queue.sweep(over)


def test_a_variable_that_steers_the_c_is_not_swept():
    queue = model(QUEUE, FULL, 'if (servers > 1) init("floor", 1);')
    with pytest.raises(srn.UsageError, match="not varied"):
        queue.sweep({"servers": [1, 2]})


LINE = """
int scratch; double table[] = {0.5, 3, 1, 4, 1.5, 9, 2, 6};
int twice(int n) { if (n < 0) return 0; return 2 * n; }
double f() { int m = mark("%s"), i, n = 0; double x = 1; %s }
void net() { place("%s"); rateval("in", 1); oarc("in", "%s"); mharc("in", "%s", 7);
             rateval("out", 2); iarc("out", "%s"); }
"""


@pytest.mark.parametrize(
    ("body", "function"),
    [
        (
            "return (m - 4) / 3 + 10 * ((m - 4) % 3) + m / 2;",
            lambda m: int((m - 4) / 3) + 10 * math.fmod(m - 4, 3) + m // 2,
        ),
        ("n = 1.5 * m - 4; return (n ? 1 : 2.0) / 2 + n;", lambda m: int(1.5 * m - 4) + (1 if m == 3 else 0.5)),
        ("for (i = 0; i < 40; i++) if (m > i % 8) n++; return n;", lambda m: 5 * m),
        (
            "for (i = 0; i < 6; i++) { if (i == m) break; if (m == 3) continue;"
            " if (m + i > 9) return -i; x *= 2; } return x;",
            lambda m: [1, 2, 4, 1, 16, 32, -4, -3][m],
        ),
        (
            "switch (m) { case 1: x = 5; case 2: x++; break; default: x = 0; case 6: return x - 3; } return x;",
            lambda m: {1: 6, 2: 2, 6: -2}.get(m, -3),
        ),
        (
            "scratch = twice(m - 2); return m && 6 / m > 1 || scratch++ > 7 ? scratch : table[m];",
            lambda m: [0.5, 0, 0, 2, 1.5, 9, 9, 11][m],
        ),
        ("return (unsigned) (m - 1) > 5 ? (char) (m * 40) : fabs(3 - m);", lambda m: [0, 2, 1, 0, 1, 2, 3, 24][m]),
        ('return rate("out") + 10 * enabled("in");', lambda m: 2 * (m > 0) + 10 * (m < 7)),
    ],
    ids=range(8),
)
@pytest.mark.parametrize(("place", "translated"), [("p", True), ("floor", True), ("p", False)])
def test_formulas_and_python_functions_mean_the_same(monkeypatch, body, function, place, translated):
    if not translated:
        monkeypatch.setattr(marking, "STEPS_TO_TRANSLATE", 0)
    line = model(LINE % (place, body, place, place, place, place), 'pr_expected("f", f);')
    assert ("Foreign" not in repr(line._checked.statements)) == translated
    assert line.solve()["f"].value == approx(sum(function(m) * 2 ** (7 - m) for m in range(8)) / 255, rel=1e-12)


def test_what_has_no_formula_runs_as_python(path):
    text = QUEUE.replace(
        "return n * mu;", '{ double x = 0; int i; for (i = 0; i < mark("floor"); i++) x += mu; return x; }'
    )
    queue = model(text, FULL)
    assert isinstance(queue._checked.net.transitions["leave"].rate, s.Foreign) and queue.parameters == ("lambda",)
    assert pickle.loads(pickle.dumps(queue._checked)).net.transitions.keys() == {"come_in", "leave"}
    assert queue.set(mu=1).solve()["is full"].value == approx((1 / 6) / (1 + 1 + 1 / 2 + 1 / 6))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        ('int g() { if (mark("floor") < 2) return 1; }', "ends without returning"),
        ("int g() { return unused++; }", "from call to call"),
        ('int g() { return mark("flor"); }', "Did you mean `floor`"),
        ('int g() { return enabled("leave"); }', "needs its own value"),
        ('int g() { return 1 / mark("floor"); }', "division by zero"),
        ('int g() { return 1; } int assert() { if (mark("floor") > 2) return RES_ERROR; }', "assertion"),
    ],
)
def test_a_fault_in_a_marking(function, words):
    with pytest.raises(srn.ModelError, match=words) as caught:
        model(function + QUEUE, FULL, 'guard("leave", g);').solve()
    assert caught.value.line == 1


REPAIR = """imm("a"); imm("b"); imm("c"); iarc("a", "down"); iarc("b", "down"); iarc("c", "down"); oarc("a", "up");
    priority("a", 2); priority("b", 2); priority("c", 1); probval("a", 3); probdep("b", 1, "down"); probval("c", 9);"""


def test_weights_and_priorities():
    result = model(UNIT, 'solve(INFINITY); pr_mtta("life");', REPAIR).solve()
    assert result["life"].value == approx(8) and not result.notes


@pytest.mark.parametrize(
    ("more", "value", "words"),
    [
        ("fopt(FOP_ABS_RET_M0, 1.5);", 0.75, "return to the initial"),
        ('parm("x"); useparm("fail", "x"); bind("x", 0);', 1, "replace"),
        ('mharc("fail", "up", 0);', 0, "inhibit nothing"),
        ("halting_condition(one); halting_condition(up);", 0, "any one"),
        (REPAIR + 'priority("fail", 5);', 0, "before timed"),
        ("iopt(IOP_SIMULATION, VAL_YES); fopt(FOP_SIM_LENGTH, 2);", 1 - math.exp(-1), "average over"),
        ("iopt(IOP_NEW, 1);", 0, "IOP_NEW"),
    ],
)
def test_an_open_point_gets_a_warning(more, value, words):
    result = model(UNIT, 'pr_expected("up", up);', more).solve()
    assert result["up"].value == approx(value) and words in " ".join(result.notes)


@pytest.mark.parametrize(
    "more", ['iarc("fail", "up");', 'place("up");', 'trans("t");', 'imm("fail");', 'oarc("up", "fail");']
)
def test_a_wrong_net_is_refused(more):
    with pytest.raises(srn.ModelError, match=r"m\.c:7:5:"):
        model(UNIT, "", more)


def test_a_deterministic_delay():
    unit = model(UNIT, 'pr_expected("up", up);', 'detval("fix", 6); iarc("fix", "down"); oarc("fix", "up");')
    assert unit.solve()["up"].value == approx(0.25)


OLD = """
rate_type lambda;
parameters() { iopt(IOP_METHOD, VAL_TSUNIF); lambda = input("Rate?"); }
enabling_type always() { return 1; }
net()
{ place_1("p", 2); init_1("p", 0, 1); trans("t"); rateval("t", lambda); enabling("t", always);
  iarc_0_1("t", "p", 0); oarc_0_1("t", "p", 1); }
assert() { return RES_NOERR; }
reward_type left() { return mark_1("p", 0); }
ac_final() { pr_expected("end", left); time_value(2.0); pr_expected("left", left); pr_message("done"); }
"""


def test_older_spellings():
    assert values(srn.parse(OLD, inputs=[0.5]).solve()) == approx({"end": 0, "left": math.exp(-1)})


def test_the_command_line_keeps_its_output_strict(tmp_path, monkeypatch, capsys):
    (tmp_path / "old.c").write_text(OLD)
    for answer, status in ((b"", 1), (b"0,5\n", 1), (b"0.5\n", 0)):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(answer)))
        assert cli.run(["solve", str(tmp_path / "old.c"), "--json"]) == status
        out, err = capsys.readouterr()
    assert json.loads(out)["measures"]["left"]["value"] == approx(math.exp(-1))
    assert err.split() == ["Rate?", "done"]


def test_a_cell_of_the_table_can_be_picked():
    unit = model(UNIT, "solve(2); pr_std_average();")
    assert values(unit.solve(["tokens[up]"])) == approx({"tokens[up]": math.exp(-1)})


@pytest.mark.parametrize("arguments", [0, 2])
def test_an_unknown_query_is_not_written_as_another(arguments):
    at = Position(Source("", "m.c"), 1, 1)
    terms = Terms(at)
    query = Located(terms.make("median", *[terms.number(1)] * arguments), at)
    with pytest.raises(AssertionError, match="median"):
        Translation(Shape((), (), ()), [("m", query)], {}, {})


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("srn.loading.find_spec", lambda name: None)
    with pytest.raises(srn.UsageError, match="pip install pcpp pycparser"):
        model(UNIT)
