"""What `convert` writes means what the model does: to Storm, to scipy, and to srn's own readers."""

import csv
import json
import re
from dataclasses import dataclass
from pathlib import Path

import pytest
import scipy.io
from checks import DATA, ROOT
from random_nets import RandomNet

import srn
from srn import cli
from srn.language import builtins, queries

MODELS = ROOT / "models"
QUEUE = MODELS / "textbook" / "finite_queue.srn"
ARITHMETIC = """
param λ = 0.5
param speeds = [1, 2.5, 4]
param n = 2
param twice = 2 * λ
let f(x) = sqrt(x + 1) + log(x + 2) * exp(-x) + abs(1 - x) + 2 ^ -x + ceil(x / 2)
place init = 3, module, up[i in 1..n] = 1, down
timed rate:  init -> module  rate f(module) * speeds[init] * twice  servers 2
timed back:  2 * module -> 2 * init  rate (module % 2 + 1) / (init + 2) + binomial(1, n, 0.25) when module / 2 > 0.9
timed all_back: all module -> module * init  rate 0.125 * (down > 0)
timed fail[i in 1..n]: up[i] -> down  rate i * λ  when i == 1 or up[i - 1] == 0
timed mend:  n * down -> up[1] + up[2]  rate 3
reward cost { rate init / 2  on fail[i]: i }
measure a = prob(init > module)
measure b[t in [0.5, 2]] = prob(down > 0, at=t)
measure c = mean(cost)
measure d = total(cost, until=2)
measure e = time_to(down == n)
measure g = reach(init == 0, by=1)
measure h = throughput(fail[2], at=1)
measure k = total(init, before=down == 1)
measure m = reach(module == 3)
"""


def storm(path):
    """The number of states, and the value of each property that the file suggests."""
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    options = stormpy.BuilderOptions()
    options.set_exploration_checks()  # no variable leaves its range
    suggested = dict(re.findall(r'^// "(\w+)": (.*);$', path.read_text(), re.MULTILINE))
    properties = [stormpy.parse_properties(text, program)[0] for text in suggested.values()]
    count = stormpy.build_model(program, options=options).nr_states
    values = {}
    for name, each in zip(suggested, properties, strict=True):
        chain = stormpy.build_model(program, [each])
        # Its sound mode gets rewards at an instant wrong.
        environment = stormpy.Environment() if "I=" in suggested[name] else stormpy.environments.sound()
        values[name] = stormpy.model_checking(chain, each, environment=environment).get_value(chain.initial_states[0])
    return count, values


def assert_storm_agrees(model, path):
    assert not model.convert(path).warnings
    ours, (count, values) = model.solve(strict=False), storm(path)
    assert count == ours.states["tangible"], path.read_text()
    assert list(values.values()) == pytest.approx([e.value for e in ours.values()], rel=1e-5, abs=1e-8)
    return count


def random_net(seed, immediates):
    net = RandomNet(seed)
    measures = [f"measure m{k} = {text}" for k, text in enumerate(net.measures()) if immediates or text != "mean(R)"]
    text = "\n".join([*net.lines, *measures]).replace("0..min(p[2], 2)]", "0..1]")
    return srn.parse(text if immediates else text.replace("immediate", "timed").replace("weight", "rate"))


def test_storm_confirms_every_kind_of_expression_and_measure(tmp_path):
    assert assert_storm_agrees(srn.parse(ARITHMETIC), tmp_path / "m.sm") == 12


@pytest.mark.parametrize(("name", "n", "count"), [("kanban", {"n": 2}, 4600), ("tandem", {"c": 5}, 66)])
def test_storm_counts_the_published_states(name, n, count, tmp_path):
    srn.load(DATA / f"{name}.srn").set(n).convert(tmp_path / "m.prism")
    assert storm(tmp_path / "m.prism")[0] == count


def test_storm_confirms_random_nets(tmp_path):
    counts = [assert_storm_agrees(random_net(seed, False), tmp_path / "m.sm") for seed in range(25)]
    assert sum(count > 5 for count in counts) > 5


def test_storm_confirms_a_net_that_dies(tmp_path):
    model = srn.parse("place a = 2, b timed t: a -> b rate 4 measure life = mtta() measure left = mean(b)")
    model.convert(tmp_path / "m.sm")
    assert storm(tmp_path / "m.sm") == (3, pytest.approx({"life": 0.5, "left": 2}))


def test_an_unbounded_net_has_no_ranges(tmp_path):
    written = srn.parse("place p timed t: none -> p rate 1").convert(tmp_path / "m.sm")
    assert "no ranges" in written.warnings[0] and "p : int init 0;" in written.files[0].read_text()


def assert_same_chain(model, path):
    model.convert(path)
    ours, theirs = model.chain(), srn.load(path).chain()
    assert len(ours) == len(theirs), path.read_text()
    expected = dict(zip(map(tuple, ours.markings.tolist()), ours.steady_state(), strict=True))
    assert dict(zip(map(tuple, theirs.markings.tolist()), theirs.steady_state(), strict=True)) == pytest.approx(
        expected
    )
    return len(ours)


def test_greatspn_files_of_random_nets_read_back(tmp_path):
    sizes = []
    for seed in range(40):
        try:
            (model := random_net(seed, True)).chain()
        except srn.ModelError:  # its immediate transitions fire for ever
            continue
        sizes.append(assert_same_chain(model, tmp_path / "m.PNPRO"))
    assert sum(size > 5 for size in sizes) > 5


@pytest.mark.parametrize("delay", ["deterministic(2)", "uniform(1, 3)", "erlang(4, 2)"])
def test_greatspn_keeps_delays_parameters_and_measures(delay, tmp_path):
    text = f"param mend = 0.5 place up = 1, down timed f: up -> down delay {delay} timed r: down -> up rate mend"
    srn.parse(f"{text} measure m = prob(up > 0) + throughput(r) - mean(down)").convert(tmp_path / "m.pnpro")
    [found] = srn.load(tmp_path / "m.pnpro").set(mend=1).solve().values()
    assert found.value == pytest.approx(2 / 3 + 1 / 3 - 1 / 3)


@pytest.mark.parametrize(
    ("suffix", "statement", "words"),
    [
        ("sm", "immediate t: p -> none", "`t` cannot be written for PRISM.*immediate"),
        ("sm", "timed t: p -> none delay erlang(2, 1)", "`t`.*`delay`"),
        ("sm", "timed t[w in 1..p]: w * p -> none rate 1", "`t`.*a range that depends on the marking"),
        ("sm", "timed t: p -> none rate x fixpoint x = 1 + mean(p) start 1", "`t`.*fixpoint `x`"),
        ("pnpro", "net n { measure m = 1 } timed t: p -> none rate n().m", "`t`.*inner net `n`"),
        ("pnpro", "timed t: p -> none delay weibull(2, 1)", "`t`.*GreatSPN.*`weibull`"),
        ("pnpro", "timed t: p -> none rate choose(p, 1)", "`t`.*`choose`"),
        ("pnpro", "timed t: p -> none rate log(p + 1)", "`t`.*`log`"),
        ("mtx", "timed t: p -> none delay deterministic(1)", "no Markov chain"),
        ("docx", "", "names no format"),
    ],
)
def test_what_cannot_be_written_is_refused_by_name_and_nothing_is_lost(suffix, statement, words, tmp_path):
    (path := tmp_path / f"m.{suffix}").write_text("mine")
    with pytest.raises(srn.Error, match=words):
        srn.parse(f"place p = 2 {statement}").convert(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "mine"


def test_a_measure_that_is_left_out_is_named(tmp_path):
    model = srn.parse("place p = 1 timed t: p -> p rate 1 measure v = variance_rate(p) measure m = mean(p)")
    for name in ("m.sm", "m.pnpro"):
        [warning] = model.convert(tmp_path / name).warnings
        assert "`v` is left out" in warning


@dataclass(frozen=True, eq=False)
class Median:
    """It has the fields of a mean, so a writer that did not look at its type could write it as one."""

    reward: object
    at: object


@pytest.mark.parametrize(("suffix", "tool"), [("sm", "PRISM"), ("pnpro", "GreatSPN")])
def test_an_unknown_kind_of_query_is_refused(suffix, tool, tmp_path, monkeypatch):
    monkeypatch.setitem(builtins.QUERIES, "median", builtins.Signature("reward", ()))
    monkeypatch.setattr(queries, "lower", lambda call, parts: Median(parts.reward(call.arguments[0]), parts.time(None)))
    with pytest.raises(srn.LimitError, match=f"{tool} cannot answer a query of the kind Median"):
        srn.parse("place p = 1 timed t: p -> p rate 1 measure m = median(p)").convert(tmp_path / f"m.{suffix}")
    assert not list(tmp_path.iterdir())


def test_a_query_that_reads_no_place_may_decide_a_case(tmp_path):
    model = srn.parse("place p = 1 timed t: p -> none rate 1 measure m = if mtta() > 1 then 2 else 3")
    assert not model.convert(tmp_path / "m.sm").warnings
    assert "? 2 : 3)" in (tmp_path / "m.sm").read_text()


def test_lets_that_double_meet_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("srn.statespace.unfold.unfolder.MAX_TERMS", 10_000)
    lets = "".join(f"let x{k + 1} = x{k} + x{k}\n" for k in range(15))
    with pytest.raises(srn.LimitError, match="over 10,000 terms"):
        srn.parse(f"place x0 = 1 {lets} timed t: x0 -> none rate x15").convert(tmp_path / "m.pnpro")


def test_the_generator_and_its_markings(tmp_path, capsys):
    assert cli.run(["convert", str(QUEUE), "--set=room=2", "--json", "-o", str(tmp_path / "q.mtx")]) == 0
    matrix, markings = json.loads(capsys.readouterr().out)["files"]
    assert scipy.io.mmread(matrix, spmatrix=False).toarray().tolist() == [[-8, 8, 0], [10, -18, 8], [0, 10, -10]]
    rows = list(csv.reader(Path(markings).read_text().splitlines()))
    assert rows == [["jobs", "initial probability"], ["0", "1.0"], ["1", "0.0"], ["2", "0.0"]]


def test_a_model_written_elsewhere_still_finds_the_files_that_it_uses(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    (tmp_path / "a" / "inner.srn").write_text("param x measure m = 2 * x")
    (tmp_path / "a" / "outer.srn").write_text('use "inner.srn" as i fixpoint y = 1 start 0 measure m = i(x = y).m')
    srn.load(tmp_path / "a" / "outer.srn").set(y=4).convert(tmp_path / "b" / "outer.srn")
    assert srn.load(tmp_path / "b" / "outer.srn").solve()["m"].value == 8


def test_the_model_is_not_overwritten(tmp_path, capsys):
    (path := tmp_path / "m.srn").write_text("place p # mine")
    assert cli.run(["convert", str(path), "-o", str(path)]) == 2
    assert cli.run(["convert", str(path)]) == 0
    assert path.read_text() == "place p # mine" and capsys.readouterr().out == "place p\n"
