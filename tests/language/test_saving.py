"""Files as people save and type them."""

import unicodedata

import pytest
from helpers import failure

import srn

CLEAN = """param débit = 2e-1   # per hour
place p = 2, q
timed t: p -> q rate 3 * débit - 1 / 10  when p >= 1 and q <= 1 and p != q
timed u: q -> p rate 1   # back
measure m = prob(p == 2)
"""


def pasted(text):
    for typed, sign in {"->": "→", ">=": "≥", "<=": "≤", "!=": "≠", "-": "−", "*": "×", "/": "÷"}.items():
        text = text.replace(typed, sign)
    return text


SAVED = {
    "signs from a paper": pasted(CLEAN),
    "decomposed": unicodedata.normalize("NFD", pasted(CLEAN)),
    "one accent decomposed": CLEAN.replace("é", "e\u0301", 1),
    "dashes": CLEAN.replace("-", "–").encode("cp1252"),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode("cp1252"),
    "narrow spaces": CLEAN.replace(" ", "\u202f"),
    "invisible marks": CLEAN.replace("débit", "dé\xadbit\u200b", 1).replace("place", "\ufeffplace"),
    "from DOS": CLEAN.replace("\n", "\r\n") + "\x1a",
    **{f"lines end in {end!r}": CLEAN.replace("\n", end) for end in ("\r", "\r\r\n", "\x85", "\u2028", "\u2029")},
    **{name: pasted(CLEAN).encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_the_result_is_that_of_the_clean_file(saved):
    model = srn.parse(saved)
    assert model.to_text() == srn.parse(CLEAN).to_text()
    assert model.solve()["m"].value == pytest.approx(1 / (1 + 0.5))


def test_pasted_signs_in_arguments():
    found = srn.parse(CLEAN).set(débit="11 × 10 ^ −1 ÷ 3").solve("prob(p ≥ 2)")
    assert found["prob(p ≥ 2)"].value == pytest.approx(0.5)


def test_a_path_keeps_its_signs(tmp_path):
    (tmp_path / "2×2 – a.srn").write_text("measure m = 4")
    assert srn.parse("use “2×2 – a.srn” as n measure m = n().m", folder=tmp_path).solve()["m"].value == 4


def test_an_error_after_a_pasted_sign_points_at_the_text_as_typed():
    error = failure("place p timed t: p → none rate 2 × oops")
    assert error.column == 36 and "p → none rate 2 × oops" in str(error)


HABITS = {
    "timed t: p -> q rate 0,5": "timed t: p -> q rate 0.5",
    "param z = [0,5, 1,5]": "param z = [0.5, 1.5]",
    "param z = [0,5; 1,5]": "param z = [0.5, 1.5]",
    "param z = 1.000,5": "param z = 1000.5",
    "param z = 10\xa0000": "param z = 10000",
    "param z = sqrt(1,5)": "param z = sqrt(1.5)",
    "param z = 10⁻³": "param z = 10^−3",
    "halt when p = 1 && q = 0 || !(p > q);": "halt when p == 1 and q == 0 or not (p > q)",
    "measure m = prob(p = 0)": "measure m = prob(p == 0)",
    "measure m = reach(p = 0 and q = 1, by=2)": "measure m = reach(p == 0 and q == 1, by=2)",
    "timed t: p -> q rate #p * #(q)": "timed t: p -> q rate p * q",
    "timed t: #p * p -> q rate 1": "timed t: p * p -> q rate 1",
    "measure m = mean(#p)": "measure m = mean(p)",
    "let x = 2 * #p\n + 1": "let x = 2 * p",
    "param z = 1; // per hour": "param z = 1 # per hour",
    "param z = /* why */ 1": "param z = 1  # why",
    "TIMED t: ALL p => q RATE IF p > 0 THEN 1 ELSE 2": "timed t: all p -> q rate if p > 0 then 1 else 2",
    "halt when NOT p > 0": "halt when not p > 0",
    "timed t: p -> NONE rate 1": "timed t: p -> none rate 1",
    "param z = True": "param z = true",
}


@pytest.mark.parametrize("after", ["", "\n\n# next\nmeasure last = 1"])
@pytest.mark.parametrize(("typed", "corrected"), HABITS.items())
def test_a_habit_gets_the_corrected_line(typed, corrected, after):
    error = failure(f"place p = 1, q\n{typed}{after}")
    assert error.line == 2 and str(error).endswith(f"\nWrite:\n    {corrected}")
    srn.parse(f"place p = 1, q\n{corrected}{after}")


@pytest.mark.parametrize(
    "text", ["place p #p is a queue", "place p, #q\n r", "place p let x = 2 * # p\n 3", "param x = [1,2,3,4]"]
)
def test_what_only_looks_like_a_habit_is_accepted(text):
    assert srn.parse(f"{text}\nmeasure m = 1").measures == ("m",)


def test_letters_that_look_alike_are_pointed_out():
    assert "Did you mean `µ`?" in str(failure("param µ = 1 measure m = μ"))
