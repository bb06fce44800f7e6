"""What holds for every XML format: names, encodings, limits, and files that are damaged."""

import json
import pickle
import random
import re
from contextlib import suppress

import pytest
from checks import DATA

import srn
from srn import cli
from srn.formats.names import Names
from srn.formats.xml import document

FOLDER = DATA / "formats"
# Two machines that each fail at rate 1/4, and one repair at rate 1: 0, 1 and 2 are down as 8 : 4 : 1.
MEAN_UP = {"workshop.PNPRO": 20 / 13, "workshop_pipe.xml": 20 / 13, "workshop_timenet.xml": 20 / 13, "switch.pnml": 1}
SAMPLES = {name: (FOLDER / name).read_text(encoding="utf-8") for name in MEAN_UP}


@pytest.mark.parametrize("name", MEAN_UP)
def test_a_sample_through_the_command_line(name, capsys):
    assert cli.run(["solve", str(FOLDER / name), "--json", "--measure", "tokens[Üp]"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["measures"]["tokens[Üp]"]["value"] == pytest.approx(MEAN_UP[name])
    assert err.count("warning:") == err.count("untimed") == (name == "switch.pnml")


def test_the_samples_own_measures():
    greatspn, timenet = (srn.load(FOLDER / name).solve() for name in ("workshop.PNPRO", "workshop_timenet.xml"))
    assert {name: 13 * found.value for name, found in greatspn.items()} == pytest.approx({"measure1": 8, "measure2": 7})
    assert {name: 13 * found.value for name, found in timenet.items()} == pytest.approx({"whole": 8, "cost": 17})


def test_a_model_is_pickled_with_its_warnings():
    model = srn.load(FOLDER / "switch.pnml")
    assert pickle.loads(pickle.dumps(model)).solve().notes == model.warnings != ()


def test_names():
    given = ["a b", "a_b", "a.b", "in", "in_", "2PG", "min", "λ", "?", "e\u0301", "é", "x\x1b[0m"]
    names = Names(given, avoid=["min"])
    mapped = [names[name] for name in given]
    assert mapped == ["a_b_2", "a_b", "a_b_3", "in__2", "in_", "_2PG", "min_2", "λ", "_", "é_2", "é", "x_0m"]
    assert srn.parse(f"place {', '.join(mapped)}").chain().places == tuple(mapped)


def declaring(text, encoding):
    return text.replace("UTF-8", encoding)


SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "mark, stale": lambda text: declaring(text, "ISO-8859-1").encode("utf-8-sig"),
    "utf-16, stale": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: declaring(text, "UTF-16").encode("utf-16-be"),
    "utf-8, stale": lambda text: declaring(text, "ISO-8859-1").encode(),
    "no longer utf-16": lambda text: declaring(text, "UTF-16").encode(),
    "latin-1": lambda text: declaring(text, "ISO-8859-1").encode("latin-1", "xmlcharrefreplace"),
    "windows, stale": lambda text: text.encode("cp1252", "xmlcharrefreplace"),
    "macintosh": lambda text: declaring(text, "macintosh").encode("mac-roman", "xmlcharrefreplace"),
    "several bytes": lambda text: declaring(text, "GB18030").encode("gb18030"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "one line": lambda text: text.replace("\n", "").encode(),
    "blank lines": lambda text: f"\n \n{text}\n\x1a".encode(),
    "decomposed": lambda text: text.replace("Ü", "U\u0308").encode(),
    "doctype": lambda text: text.replace("?>", "?><!DOCTYPE net>").encode(),
    "text": lambda text: declaring(text, "ISO-8859-1"),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_that_was_saved_again_reads_the_same(how):
    for text in SAMPLES.values():
        assert srn.parse(SAVED[how](text))._checked.identity() == srn.parse(text)._checked.identity()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE pnml [<!ENTITY a "b">]><pnml>&a;</pnml>', "expands no entities"),
        ('<!DOCTYPE pnml SYSTEM "other.dtd"><pnml/>', "follows no references"),
        ("<pnml>&a;</pnml>", "not valid XML: undefined entity"),
        ('<pnml>\n<net id="a<b"/></pnml>', r":2:\d+: this is not valid XML.*&lt;"),
        ("<pnml><net>", "ends inside `net`"),
        ("<pnml>\ud800</pnml>", "not valid XML"),
        ("<a>" * 200, "nest 100 deep"),
        ("<tpn-editor/>", "a file for ORIS.*Export"),
        ("<project><modelVersion/></project>", "no net that srn knows"),
        ("<pnml><net/></pnml>", "the net is empty"),
        (b'<?xml version="1.0" encoding="elvish"?><pnml>\xff</pnml>', "does not know this encoding"),
    ],
)
def test_what_is_no_net(content, message):
    with pytest.raises(srn.ModelError, match=message):
        srn.parse(content)


def test_the_limit_on_elements(monkeypatch):
    monkeypatch.setattr(document, "MAX_ELEMENTS", 10)
    with pytest.raises(srn.ModelError, match="may have 10 XML elements"):
        srn.parse(SAMPLES["switch.pnml"])


def test_an_error_in_a_marking_points_at_the_attribute():
    text = SAMPLES["workshop_timenet.xml"].replace('delay="life"', '\n  delay="-life"')
    with pytest.raises(srn.ModelError, match="rate of `fail` is -0") as caught:
        srn.parse(text, name="w.xml").solve()
    assert (caught.value.file, caught.value.line, caught.value.column) == ("w.xml", 7, 10)


VALUE = re.compile(r'(?<==")[^"]*|(?<=>)[^<>\s][^<>]*')
PIECES = [
    "",
    "0",
    "-1",
    "0.5",
    "1e999",
    "#",
    "(",
    ")",
    ",",
    "/",
    ";",
    "min",
    "inf",
    "mean",
    "in",
    "&#155;",
    "P{",
    "}",
    "@",
]


def damaged(text, chance):
    for _ in range(chance.randint(1, 3)):
        kind, at, lines = chance.randrange(10), chance.randrange(len(text) + 1), text.split("\n")
        values = list(VALUE.finditer(text))
        if kind == 0 or not values:
            text = text[:at]
        elif kind == 1:
            text = text[:at] + chr(chance.randrange(256)) + text[at + 1 :]
        elif kind < 4:
            lines[chance.randrange(len(lines))] = chance.choice(lines) * (kind == 2)
            text = "\n".join(lines)
        else:
            old, new = chance.choice(values), chance.choice([chance.choice(PIECES), chance.choice(values)[0]])
            start, end = old.span() if kind < 8 else [chance.randint(*old.span())] * 2
            text = text[:start] + new + text[end:]
    return text


def try_damaged(name, seeds):
    """Returns how many were solved."""
    solved = 0
    for seed in seeds:
        with suppress(srn.Error):
            model = srn.parse(damaged(SAMPLES[name], random.Random(seed)).encode())
            assert all(map(str.isprintable, model.warnings))
            solved += bool(model.solve(max_states=50))
    return solved


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_raises_only_our_errors(name):
    assert 5 < try_damaged(name, range(150)) < 120
