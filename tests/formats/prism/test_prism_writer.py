"""The values in values.tsv are what PRISM's explicit engine gave for the files that `convert` wrote."""

import csv
import re
from collections import defaultdict

import pytest
from checks import DATA, ROOT

import srn

FOLDER = DATA / "formats" / "prism"
PRISM = defaultdict(dict)
for row in csv.DictReader((FOLDER / "values.tsv").read_text(encoding="utf-8").splitlines(), delimiter="\t"):
    PRISM[row["model"]][row["measure"]] = float(row["value"])


def written(name, tmp_path):
    assert not srn.load(FOLDER / f"{name}.srn").convert(tmp_path / "m.sm").warnings
    return (tmp_path / "m.sm").read_text(encoding="ascii")


@pytest.mark.parametrize("model", PRISM)
def test_srn_agrees_with_prism(model):
    found = srn.load(ROOT / model).solve(sorted({name.split("[")[0] for name in PRISM[model]}), strict=False)
    assert {name: found[name].value for name in PRISM[model]} == pytest.approx(PRISM[model], rel=1e-6, abs=1e-15)


def test_a_reward_below_zero_is_a_gain_less_a_loss(tmp_path):
    text = written("signs", tmp_path)
    assert '"profit": (R{"profit_reward_gain"}=? [ S ]) - (R{"profit_reward_loss"}=? [ S ]);' in text
    rewards = dict(re.findall(r'rewards "(\w+)"\n  true : (.*);', text))
    assert rewards["profit_reward_gain"] == "max(price * free - 5 * busy, 0)"
    assert rewards["profit_reward_loss"] == "max((-(price * free - 5 * busy)), 0)"
    assert {each for each in rewards.values() if not re.fullmatch(r"max\(.*, 0\)", each)} == {"0", "2", "free"}


def test_what_could_pass_32_bits_is_computed_in_reals(tmp_path):
    text = written("wide", tmp_path)
    for part in (": 1.0 * a * b * on;", ": 1.0 * a * a * a * 0.5;", "3000000000.0 * on", "1073741824.0 * floor("):
        assert part in text
    assert "(a' = a + 1)" in text and all(int(digits) < 2**31 for digits in re.findall(r"(?<![.\w])\d+(?![.\d])", text))


@pytest.mark.parametrize("net", ["place p = 2^31", "place p timed t: none -> (2^30) * p rate 1 when p < 2^31"])
def test_a_place_past_32_bits_is_refused(net, tmp_path):
    with pytest.raises(srn.ModelError, match=r"`p` cannot be written for PRISM.*2\^31"):
        srn.parse(net).convert(tmp_path / "m.sm")


def test_no_reserved_word_is_a_name(tmp_path):
    words = set(re.findall(r"\w+", written("words", tmp_path)))
    assert not words & {"Pmaxmin", "minmax", "maxmax", "Rminmin", "maxmin", "minmin", "Pminmax", "Rmaxmax", "deadlock"}


def test_a_net_without_places_has_a_variable(tmp_path):
    assert "unused : [0..1] init 0;" in written("no_places", tmp_path)


def test_a_parameter_that_stops_a_transition_is_no_constant(tmp_path):
    assert re.findall(r"const double (\w+)", written("stops", tmp_path)) == ["speed"]


def test_no_command_leaves_a_range_even_from_a_marking_that_is_never_reached(tmp_path):
    stormpy = pytest.importorskip("stormpy")
    path = tmp_path / "m.sm"
    srn.parse("place a = 3, b timed t: a -> b rate 1 timed u: all b -> b * a rate 2 when b > 0").convert(path)
    path.write_text(re.sub(r" init \d+", "", path.read_text()) + "init true endinit\n")
    options = stormpy.BuilderOptions()
    options.set_exploration_checks()
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    assert stormpy.build_model(program, options=options).nr_states == 16
