"""srn agrees with GreatSPN. The decimals are what its solver MC4CSLTA printed for files that its editor exported."""

import csv
import math
import re
from xml.etree import ElementTree

import pytest
from checks import DATA, ROOT
from xml_helpers import assert_warns, tag, value

import srn

PRINTED = {"abs": 1e-9, "rel": 1e-7}  # ten decimals, from an iteration


def queue(rate="1.0", guard="True", index="E{#B}", inhibitor=None, solver="", language="PERFORMANCE_INDEX"):
    nodes = tag("constant", name="k", consttype="INTEGER", value=2) + tag("constant", name="r", value=1.5)
    nodes += tag("place", name="A", marking=3) + tag("place", name="B")
    nodes += tag("transition", name="T", type="EXP", delay=rate, guard=guard, nservers=1)
    nodes += tag("transition", name="V", type="EXP", delay=2, nservers=1)
    arcs = [("A", "T", "INPUT"), ("T", "B", "OUTPUT"), ("B", "V", "INPUT"), ("V", "A", "OUTPUT")]
    edges = "".join(tag("arc", tail=tail, head=head, kind=kind) for tail, head, kind in arcs)
    edges += tag("arc", tail="B", head="T", kind="INHIBITOR", mult=inhibitor) if inhibitor else ""
    page = f"<measures>{solver}<formulas>{tag('formula', language=language, expr=index)}</formulas></measures>"
    return srn.parse(f'<project><gspn name="n"><nodes>{nodes}</nodes><edges>{edges}</edges></gspn>{page}</project>')


@pytest.mark.parametrize(
    ("given", "expected", "warning"),
    [
        ({"rate": "9+(-#B+1)"}, 2.5901639344, "read as `-(a + b)`"),
        ({"rate": "9 - -#B - 1"}, 2.7433628319, "read as `-(a + b)`"),
        ({"rate": "20+2*-#B+1"}, 2.8412969283, "read as `-(a + b)`"),
        ({"rate": "9+(-r*2+#B)"}, 2.3773584906, "read as `-(a + b)`"),
        ({"rate": "If[-#B+1>0,1,2]"}, 1.5, "read as `-(a + b)`"),
        ({"rate": "when -#B+1>0: 1; ever 2;"}, 1.5, "read as `-(a + b)`"),
        ({"rate": "9+(-#B)-1"}, 2.5901639344, ""),
        ({"guard": "-#B+2>0"}, 0.5714285714, "read as `(-a) + b`"),
        ({"rate": "#A/2"}, 0.8028169014, ""),
        ({"rate": "Fract[1,2]"}, 0.3176470588, ""),
        ({"rate": "Mod[#A,r]+1"}, 1.0555555556, ""),
        ({"rate": "If[#A/2==1,r,2]"}, 1.2391304348, ""),
        ({"inhibitor": "k"}, 0.5714285714, ""),
        ({"inhibitor": "k-2"}, 0, ""),
        ({"inhibitor": "#A-1"}, 0.3333333333, ""),
        ({"index": "E{-#B+1}"}, -1.7333333333, "read as `-(a + b)`"),
        ({"index": "E{(#A-2)/2}"}, -0.0666666667, ""),
        ({"index": "E{Mod[#A-2,2]}"}, 0.4, ""),
        ({"index": "E{#A/2/#B>0}"}, 0.2666666667, "not divided"),
        ({"index": "E{#A/#A>1 || #B>2}"}, 2.1333333333, "not divided"),
        ({"index": "r P{#B>0} - 2 E{#A} + X{T}"}, -2.9, ""),
        ({"solver": tag("mc4cslta", index_time="TRANSIENT")}, 0.4990913116, "does not save the time"),
    ],
)
def test_a_project_is_read_as_greatspn_solves_it(given, expected, warning):
    model = queue(**given)
    assert value(model, "measure1") == pytest.approx(expected, **PRINTED)
    assert_warns(model, warning)


@pytest.mark.parametrize("rate", ["6/Fract[4,2]", "Fract[#A+1,2]", "Fract[6,2*r]", "Binomial[3,#B]"])
def test_what_greatspn_computes_otherwise_is_named(rate):
    assert_warns(queue(rate), "GreatSPN's solver")


@pytest.mark.parametrize("rate", ["FN:speed", 'Call["speed", #A]', '2 * FromList["rates.txt", 1]'])
def test_external_rates_are_refused(rate):
    with pytest.raises(srn.ModelError, match="external"):
        queue(rate)


def test_all_results_at_a_time(tmp_path):
    model = queue(guard="#B<1", index="", language="ALL", solver=tag("greatspn", sol_time="TRANSIENT", time_T=0.1))
    expected = pytest.approx((1 - math.exp(-0.3)) / 3)
    assert model.solve()["tokens[B]"].value == expected
    model.convert(tmp_path / "m.srn")
    assert value(srn.load(tmp_path / "m.srn"), "tokens_B") == expected


def written(clauses, path):
    text = f"""param n = 2 param r = 1.5 param z = 0 place free = n + 2, busy
    timed come: free -> busy {clauses} timed go: busy -> free rate 2 measure load = mean(busy)"""
    return srn.parse(text).convert(path).warnings


def assert_the_solver_can_read(path):
    root = ElementTree.parse(path).getroot()
    reals = {node.get("name") for node in root.iter("constant") if node.get("consttype") == "REAL"}
    for node in root.iter():
        assert re.fullmatch(r"\w+", node.get("marking", "0"))
        assert not re.search(r"\de|\b(Abs|Floor|Ceil|Sqrt|Exp|True|False)\b", node.get("delay", node.get("expr", "")))
        copied = node.get("guard", node.get("mult", ""))
        assert not re.search(r"[&|!.]|\b(Floor|Ceil|Pow)\[", copied)
        assert reals.isdisjoint(re.findall(r"\w+", copied))


@pytest.mark.parametrize(
    ("clauses", "expected"),
    [
        ("rate 1 when busy < n", 0.5714285714),
        ("rate 1 when busy < r", 0.5714285714),
        ("rate 1 when busy != 2 and free > 0", 0.5714285714),
        ("rate 1 when not (busy == 1 or free == 1) or busy == 1", 0.7333333333),
        ("rate 1 when busy / free < 0.3", 0.3333333333),
        ("rate 1 when busy % 3 < 2", 0.5714285714),
        ("rate 1 when abs(busy - 1) < n", 0.7333333333),
        ("rate 1 when (1 - busy) / (busy - 5) < 0.5", 0.7333333333),
        ("rate 1 when floor((busy - 3) / 2) < 0", 0.7333333333),
        ("rate 1 when ceil(busy / 2) < 2", 0.7333333333),
        ("rate 1 when busy ^ 2 < 5", 0.7333333333),
        ("rate 1 when busy * r < free", 0.5714285714),
        ("rate 1 inhibit z * busy", 0.8387096774),
        ("rate 1 inhibit (n + 1) * busy", 0.7333333333),
        ("rate 0.00001 * free", 2.00002e-05),
        ("rate abs(busy - r) + sqrt(free) + exp(-busy)", 2.4917845519),
        ("rate floor(r * free) + ceil(-busy / 3) + 2", 3.0909090909),
        ("rate if busy > r then 1 else 3", 1.8058252427),
        ("rate r servers n", 2.4633431085),
        ("delay deterministic(n)", 0.255055672),
        ("delay uniform(0.5, n)", 0.4717840704),
        ("delay erlang(n + 1, r)", 0.2753485623),
        ("rate -busy + 6", 3.1224489796),
        ("rate 1 + (busy > 1)", 1.2222222222),
        ("rate 1e20 * 1e-20 * 1e-12 * free * 1e12", 2.1904761905),
    ],
)
def test_written_formulas(clauses, expected, tmp_path):
    assert not written(clauses, tmp_path / "m.PNPRO")
    assert_the_solver_can_read(tmp_path / "m.PNPRO")
    assert value(srn.load(tmp_path / "m.PNPRO"), "measure1") == pytest.approx(expected, **PRINTED)


@pytest.mark.parametrize("clauses", ["rate 1 when sqrt(busy) < 1.5", "rate 1 immediate go2: busy -> free weight busy"])
def test_what_the_solver_would_reject_is_named(clauses, tmp_path):
    [warning] = written(clauses, tmp_path / "m.PNPRO")
    assert "MC4CSLTA does not" in warning


with (DATA / "greatspn_means.tsv").open(encoding="utf-8") as file:
    MEANS = list(csv.DictReader(file, delimiter="\t"))


@pytest.mark.parametrize("name", dict.fromkeys(row["model"] for row in MEANS))
def test_shipped_models(name, tmp_path):
    srn.load(ROOT / "models" / f"{name}.srn").convert(tmp_path / "m.PNPRO")
    assert_the_solver_can_read(tmp_path / "m.PNPRO")
    expected = {f"tokens[{row['place']}]": float(row["mean"]) for row in MEANS if row["model"] == name}
    found = srn.load(tmp_path / "m.PNPRO").solve(list(expected), strict=False)
    assert {key: found[key].value for key in expected} == pytest.approx(expected, **PRINTED)
