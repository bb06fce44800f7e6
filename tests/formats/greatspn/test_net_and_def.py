"""GreatSPN's `.net` and `.def` pair."""

import pickle
import random
from contextlib import suppress
from pathlib import Path

import pytest

import srn

PAIR = Path(__file__).parents[2] / "data" / "greatspn_pair"
NET, DEF = ((PAIR / name).read_text() for name in ("shop.net", "shop.def"))
SOLVED = {"working": 2.8060689679, "busy": 0.7825758269}  # by GreatSPN's solver


def load(folder, net=NET, definitions=DEF, name="shop.net", encode=str.encode):
    for suffix, text in (("net", net), ("def", definitions)):
        if text is not None:
            (folder / f"shop.{suffix}").write_bytes(encode(text))
    return srn.load(folder / name)


def values(model):
    result = model.solve()
    return {name: float(result[name]) for name in SOLVED}


@pytest.mark.parametrize("name", ["shop.net", "shop.def"])
@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n").rstrip().encode("utf-16"),
    ],
)
def test_either_file_gives_what_greatspn_gives(tmp_path, name, encode):
    model = load(tmp_path, name=name, encode=encode)
    assert values(model) == pytest.approx(SOLVED, abs=1e-10)
    assert not model.warnings


def test_a_copy_for_a_worker_needs_neither_file(tmp_path):
    packed = pickle.dumps(load(tmp_path))
    for file in tmp_path.iterdir():
        file.unlink()
    assert values(pickle.loads(packed)) == pytest.approx(SOLVED, abs=1e-10)


def test_a_sweep_does_not_resume_after_the_def_file_has_changed(tmp_path):
    how = {"output": tmp_path / "rows.csv", "jobs": 1}
    load(tmp_path).sweep({"N": [2]}, **how)
    load(tmp_path, name="shop.def").sweep({"N": [2]}, resume=True, **how)
    with pytest.raises(srn.UsageError, match="model"):
        load(tmp_path, definitions=DEF.replace("0.5", "0.6")).sweep({"N": [2]}, resume=True, **how)


@pytest.mark.parametrize(("delay", "definitions"), [("3", None), ("-510", "|2\nTriangular[2, 4]\n|256\n%\n|\n")])
def test_general_delays_and_a_parameter_without_a_value(tmp_path, delay, definitions):
    rest = "1 0 0 0 0 0 0 0 0"
    net = (
        "|0|\n|\nf 0 2 1 2 0 0 0\nUp|tag 1 0 0 0 0 0\nDown 0 0 0 0 0 0\nr -7134.0 0 0 0\n"
        f"a -1 1 0 {rest}\n1 1 0 0\n1\n1 2 0 0\n0\nb {delay} 0 127 {rest}\n1 2 0 0\n1\n1 1 0 0\n0\n"
    )
    model = load(tmp_path, net, definitions)
    assert any("no `.def` file" in warning for warning in model.warnings) == (definitions is None)
    assert float(model.set(r=1).solve()["tokens[Up]"]) == pytest.approx(1 / 4, rel=1e-12)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"definitions": None}, "shop.net:30:1: .*`.def` file, which is missing"),
        ({"net": None, "name": "shop.def"}, "`.net` file that holds its net is missing"),
        ({"definitions": DEF.replace("|3", "|4")}, r"no formula `\|3`"),
        ({"definitions": DEF.replace("lam", "lamb")}, "shop.def:2:1: .*no constant `lamb`"),
        ({"net": NET.replace("2.0 1.2 0", "2.0 1.2 0 1.0 1.0 C")}, "`Sort` is coloured.*PNPRO"),
        ({"net": NET.replace("f 2 4 2 6", "f 2 4 2 5")}, "leave this line over"),
        ({"net": NET.replace("f 2 4 2 6", "f 2 4 2 999999999999")}, "cut short"),
        ({"net": NET.replace("20001 4", "20001 5")}, "place 5, and the net has 4"),
        ({"net": NET.replace("0.25", "0,25")}, "not `0,25`"),
    ],
)
def test_refusals(tmp_path, how, message):
    with pytest.raises(srn.ModelError, match=message):
        load(tmp_path, **how)


def test_an_unreadable_result_is_skipped_with_its_own_line(tmp_path):
    (warning,) = load(tmp_path, definitions=DEF.replace("E{#Up}", "E{#Upp}")).warnings
    assert "shop.def:5: " in warning


def test_a_prism_model_is_refused_by_name():
    with pytest.raises(srn.ModelError, match="PRISM"):
        srn.parse("ctmc\nmodule m\n  x : [0..1];\nendmodule\n")


def damaged(text, chance):
    words = text.replace("\n", " \n ").split(" ")
    for _ in range(chance.randint(1, 3)):
        odd = ["", "-1", "0", "127", "-510", "*", "|", "1e999", "-1e999", "9" * 30, "x", "\n", "[", "ever", "-99"]
        words[chance.randrange(len(words))] = chance.choice(chance.choice([odd, words]))
    return " ".join(words)


def test_damaged_files_give_no_traceback(tmp_path, count=150):
    for seed in range(count):
        chance = random.Random(seed)
        texts = (damaged(NET, chance), DEF) if seed % 3 else (NET, damaged(DEF, chance))
        with suppress(srn.ModelError):
            load(tmp_path, *texts)
