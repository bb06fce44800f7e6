"""Parameters and points from files, and ranges that multiply."""

import json

import pytest

import srn
from srn.cli import run

TEXT = "param mttf = 1\nparam mttr = 1\nparam cover = 1\nmeasure y = mttf * mttr * cover"
MODEL = srn.parse(TEXT)


def saved(tmp_path, text, name="p.csv", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize(
    ("text", "name", "encoding"),
    [
        ('[parameters]\nmttf = 5e4\nmttr = "5 / 2"\ncover = 0.999', "p.toml", "utf-8-sig"),
        ('{"mttf": 50000, "mttr": 2.5, "cover": 0.999}', "p.json", "utf-16"),
        ("mttf,50000\nmttr,5/2\ncover,99.9%", "p.csv", "utf-8"),
        ('name,value,unit\r\nmttf,"50,000",h\r\nmttr,2.5,h\r\ncover,.999,1\r\n', "p.csv", "utf-8-sig"),
        ("sep=;\nPumpen, Süd;;\n;;\n;Name;Wert\n;mttf;50.000\n\n;mttr;2,5\n;cover;99,9 %\n", "p.csv", "cp1252"),
        ("mttf\t50\u202f000\tfrom, the vendor\nRepair\nmttr\t2,5\ncover\t9,99E-01\n", "p.txt", "utf-16"),
        ("low,value,name\n1,50000,mttf\n1,2.5,mttr\n0,0.999,cover", "p.csv", "utf-8"),
        ("mttf;mttr;cover\n50000;2,5;0,999", "p.csv", "utf-8"),
    ],
)
def test_forms(tmp_path, text, name, encoding):
    model = MODEL.set(saved(tmp_path, text, name, encoding))
    assert model.solve().parameters == {"mttf": 50000, "mttr": 2.5, "cover": 0.999}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('mttf,"50,000"', "line 1.*ambiguous.*thousands"),
        ("mttf;50.000", "ambiguous"),
        ("name,value\nmttf,50,000", "line 2: 50,000 is ambiguous"),
        ("name,value,comment\nmttr,2,5", "ambiguous"),
        ("mttr,2,5", "more than one column"),
        ("covr,0.5\nmttf,3", "line 1.*Did you mean `cover`"),
        ("name,value\ncovr,0.5", "line 2.*Did you mean `cover`"),
        ("mttf,3\nmttf,4", "twice"),
        ("mttf,3\nmttr 4", "line 2"),
        ("mttf,3\nmttr,", "no value"),
        ("mttf,2024-01-02", "date"),
        ("cover,99,%", "ambiguous"),
        ("mttf,mttr\n1,2\n3,4", "--points"),
        ("", "empty"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(srn.UsageError, match=message):
        MODEL.set(saved(tmp_path, text))


def test_set_wins(tmp_path, capsys):
    model, file = saved(tmp_path, TEXT, "m.srn"), saved(tmp_path, "mttf,3\nmttr,5")
    assert run(["solve", str(model), "--set", "mttr=7", "--params", str(file), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["measures"]["y"]["value"] == 21
    assert run(["sweep", str(model), "--points", str(file), "-o", str(file)]) == 2


def test_points_resume(tmp_path):
    text = "Study\ncase;mttf (h);mttr;why\n;h;h;\n1;10;0,5;today\n2;20;2;\n"
    MODEL.sweep(points=saved(tmp_path, text), output=tmp_path / "o.csv")
    found = MODEL.sweep(points=saved(tmp_path, text + "3;5;3;"), output=tmp_path / "o.csv", resume=True)
    assert [(p["y"].value, p["y"].method == "stored") for p in found] == [(5, True), (40, True), (15, False)]
    assert found.plot().axes[0].get_xlabel() == "point"
    assert [p["y"].value for p in MODEL.sweep({"cover": [1, 2]}, points=tmp_path / "o.csv")] == [5, 10, 40, 80, 15, 30]


@pytest.mark.parametrize(
    ("text", "message"),
    [("mttf,covr\n1,2", "Did you mean `cover`"), ("mttf,mttr\n1,2,5", "ambiguous"), ("mttf,mttr\n1,", "no value")],
)
def test_bad_points(tmp_path, text, message):
    with pytest.raises(srn.UsageError, match=message):
        MODEL.sweep(points=saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1e-6:1e-2:*10", [1e-6, 1e-5, 1e-4, 1e-3, 1e-2]),
        ("3:0.003: * 0.1", [3, 0.3, 0.03, 0.003]),
        ("1:10:*2", [1, 2, 4, 8]),
        ("1:100:*sqrt(10)", [1, 3.16227766016838, 10, 31.6227766016838, 100]),
    ],
)
def test_multiplying_ranges(text, values):
    assert [point.parameters["mttf"] for point in MODEL.sweep({"mttf": text})] == values


@pytest.mark.parametrize("text", ["0:1:*10", "1:10:*1", "10:1:*2", "1:10:*-2", "-1:1:*2"])
def test_ranges_that_never_arrive(text):
    with pytest.raises(srn.UsageError, match="no range"):
        MODEL.sweep({"mttf": text})
