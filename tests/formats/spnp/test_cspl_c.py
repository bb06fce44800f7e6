"""The C of CSPL files: its meaning, by the standard; what is refused; and the limits."""

import random
import re
from contextlib import suppress

import pytest

import srn
from srn.formats.sniff import format_of
from srn.formats.spnp import marking, memory, preprocess, solving

NET = 'void net() { place("p"); init("p", 1); }\n'


def run(body, before="", **how):
    return srn.parse(f"{before}\n{NET}void ac_final() {{\n{body}\n}}", name="m.c", **how).solve()


@pytest.mark.parametrize(
    ("body", "output"),
    [
        ('printf("%d %d %d %d", 7 / 2, -7 / 2, -7 % 3, 7 % -3);', "3 -3 -1 1"),
        ('int i = -2.9; i *= 1.6; printf("%d %g %g", i, (double) (1 / 2), (1 ? 1 : 0.5) / 2);', "-3 0 0.5"),
        (
            'unsigned u = 0; char c = 200; printf("%u %d %d %ld", u - 1, c, -1 < u, 1L << 40);',
            "4294967295 -56 0 1099511627776",
        ),
        ('float f = 0.1; printf("%.10f %d %d", f, f == 0.1, f == 0.1f);', "0.1000000015 0 1"),
        ('int n = 0; double t; for (t = 0.1; t < 1.0; t += 0.1) n++; printf("%d", n);', "10"),
        ('printf("%g %g %g %g", 1 / 0.0, log(0), round(-2.5), fmod(-7, 2));', "inf -inf -3 -1"),
        ("printf(\"%d %d %d %d\", 010, 0x1F, 'a', ~5 & 0xFF | 1 << 9);", "8 31 97 762"),
        ('printf("[%5d|%-5d|%05d|%+.3d|%#x|%c|%%]", 42, 42, -42, 7, 255, 65);', "[   42|42   |-0042|+007|0xff|A|%]"),
        (
            'printf("[%8.2f|%.1e|%g|%-*s|%.2s]", 3.14159, 1250.0, 1e-5, 4, "a", "xyz");',
            "[    3.14|1.2e+03|1e-05|a   |xy]",
        ),
        (
            'int a[2][3] = {{1}, 4, 5}, *p = a[1]; printf("%d %d %d %d", a[0][1], *p++, a[1][1], (int) sizeof a);',
            "0 4 5 24",
        ),
        (
            'struct { char n[4]; double x; } s[] = {{"ab", 1}, {"c", 2}}, *p = s + 1; printf("%s %g", s[0].n, p->x);',
            "ab 2",
        ),
        (
            'enum { A, B = 5, C } e = C; switch (e) { case A: puts("a"); case C: putchar(99); default: putchar(100); }',
            "cd",
        ),
        ('int i = 0; do { if (++i == 2) continue; if (i > 3) break; printf("%d", i); } while (1);', "13"),
        ('int x = 1; { int x = 2; x++; } 0 && x++; 1 || x++; printf("%d", x);', "1"),
        ('char s[9]; strcpy(s, "a" "b"); strcat(s, "c"); snprintf(s + 3, 3, "%d", 1234); printf("%s", s);', "abc12"),
        ('printf("a\\033[2Jb"); exit(0); printf("c");', "a [2Jb"),
    ],
)
def test_c_has_its_meaning(body, output):
    assert run(body).output == output


def test_functions_old_and_new():
    before = """
        depth(n) { return n ? 1 + depth(n - 1) : 0; }
        half(x, y) double x; { return x / y; }
        int next() { static int n = 10; return n++; }
        void swap(int *a, int b[]) { int t = *a; *a = b[0]; b[0] = t; }
        int apply(int (*f)(), int x) { return (*f)(x); }"""
    body = 'int a = 1, b = 2; swap(&a, &b); next(); printf("%d %d %d %d", apply(depth, 300), half(7, 2), next(), a);'
    assert run(body, before).output == "300 3 11 2"


def test_macros():
    before = """
        #define e 5
        #define MAX(a, b) ((a) > (b) ? \\
                           (a) : (b))  /* over two lines */
        #define SHOW(x) printf(#x "=%g ", (double) x##1);
        #if defined(e) && e / 2 == 2 && !defined f && 'a' == 97
        double v1 = 1e-3;
        #else
        it's not read
        #endif"""
    assert run('SHOW(v) printf("%d %d", MAX(MAX(1, e), 2), __LINE__);', before).output == "v=0.001 5 13"


def test_overflow_wraps_with_a_warning():
    result = run('int n = 2147483647; printf("%d", n + 1);')
    assert result.output == "-2147483648" and "m.c:4: this overflows" in result.notes[0]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('if (0) system("ls");', "`system` is no function"),
        ('FILE *f = fopen("x", "w");', "`fopen` is no function"),
        ('weibval("t", 1, 2);', "`detval` and `unifval`"),
        ('fplace("f");', "no fluid"),
        ("int a[3]; a[3] = 1;", "item 3 of `a`"),
        ("int a; a++;", "before it has a value"),
        ("int *p = NULL; *p = 1;", "null pointer"),
        ("int z = 0; z = 1 / z;", "division by zero"),
        ("int z = 1e10;", "does not fit"),
        ('char s[2]; sprintf(s, "%d", 10);', "do not fit"),
        ('printf("%d");', "more arguments"),
        ("lambda = 1;", "`lambda` is not declared"),
        ("int x = ;", "not valid C"),
        ("goto end; end: ;", "goto"),
        ('mark("p");', "needs a marking"),
        ('place("q");', "belongs in `net()`"),
        ('bind("x", 1);', "no parameter `x`"),
        ('input("How many?");', "no answer to `How many?`"),
        ('puts("bad"); exit(2);', "It last printed: bad"),
        ("#if 1 << 99999999999\n#endif", "a shift"),
        ('#if __import__("os")\n#endif', "a function must stand here"),
        ("#error stop", "#error stop"),
        ("/* open", "never ends"),
    ],
)
def test_an_error_names_its_line(body, words):
    with pytest.raises(srn.ModelError, match=re.escape(words)) as caught:
        run(body, "#define TWO \\\n 2 /* a\n comment */")
    assert (caught.value.file, caught.value.line) == ("m.c", 6)


@pytest.fixture
def low_limits(monkeypatch):
    monkeypatch.setattr(memory, "MAX_STEPS", 50_000)
    monkeypatch.setattr(marking, "MAX_STEPS", 2000)
    monkeypatch.setattr(marking, "STEPS_TO_TRANSLATE", 2000)
    monkeypatch.setattr(solving, "MAX_SOLVES", 20)
    monkeypatch.setattr(preprocess, "MAX_EXPANSION", 20_000)


BOMB = "".join(f"#define M{k} M{k + 1} M{k + 1}\n" for k in range(40))


@pytest.mark.parametrize(
    ("body", "before", "words"),
    [
        ("for (;;);", "", "steps"),
        ("while (1) solve(1);", "", "`solve` 20 times"),
        ("f();", "f() { return f(); }", "1,000 deep"),
        ("", "double a[100000][100000];", "an array may have"),
        ("M0", BOMB, "macros may expand"),
        ("M0", BOMB + "#define M40", "macros may expand"),
        ("D(" * 40 + "x" + ")" * 40, "#define J(a) a##a\n#define D(a) J(a)", "macros may expand"),
        ("- " * 3000 + "1;", "", "nested too deeply"),
    ],
    ids=range(8),
)
def test_limits(low_limits, body, before, words):
    with pytest.raises(srn.LimitError, match=rf"m\.c:\d+:\d+: .*{words}"):
        run(body, before)


def test_headers_come_only_from_the_folder(tmp_path):
    folder = tmp_path / "model"
    folder.mkdir()
    for file in (tmp_path / "outside.h", folder / "size.h", folder / "notes.txt"):
        file.write_text("#pragma once\nint size() { return 4; }\n")
    (folder / "link.h").symlink_to(tmp_path / "outside.h")
    (folder / "self.h").write_text('#include "self.h"')
    includes = '#include <size.h>\n#include "user.h"\n#include "size.h"\n#include "size.h"'
    assert run('printf("%d", size());', includes, folder=folder).output == "4"
    for name in ("../outside.h", tmp_path / "outside.h", "link.h", "notes.txt"):
        with pytest.raises(srn.ModelError, match="in the model's folder"):
            run("", f'#include "{name}"', folder=folder)
    with pytest.raises(srn.LimitError, match="include itself"):
        run("", '#include "self.h"', folder=folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(encoding):
    text = f'/* µ… */\f\n{NET}void ac_final() {{\n  pr_value("µ", 2);\n  x;\n}}\n\x1a'.replace("\n", "\r\n")
    assert srn.parse(text.replace("x;", "").encode(encoding)).solve()["µ"].value == 2
    with pytest.raises(srn.ModelError, match=":5:3:"):
        srn.parse(text.encode(encoding)).solve()


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("net()\n{", "cspl"),
        ("void\nnet ( void ) /* the net */ // here\n{", "cspl"),
        ("/* # 1 */ void net() {", "cspl"),
        ("# was: void net() {\nplace p", "srn"),
        ("let net() = 4\nmeasure m = net() / 2", "srn"),
    ],
)
def test_cspl_is_told_by_its_content(text, kind):
    assert format_of(text) == kind


SAMPLE = r"""
#include "user.h"
#define N 2
#define EACH(i) for (i = 0; i < N; i++)
#if N > 1
double mu[N] = {1.5, 2}, load = 0.5;
#endif
struct unit { char name[8]; int room; } units[] = {{"a", 1}, {"b", 2}};
int busy(void) { int i, n = 0; EACH(i) if (mark(units[i].name)) n++; return n; }
int room() { switch (busy()) { case 0: case 1: return 1; default: return 0; } }
double speed() { return mark("b") > 1 ? mu[mark("a") % 2] : sqrt(mu[1]); }
double done() { return rate("out1") + enabled("in0") / 2; }
void options() { iopt(IOP_MC, VAL_CTMC); fopt(FOP_PRECISION, 1e-9); }
void net() {
    char t[8]; int i;
    parm("x");
    EACH(i) {
        place(units[i].name);
        sprintf(t, "in%d", i); rateval(t, load); oarc(t, units[i].name); mharc(t, units[i].name, units[i].room);
        guard(t, room);
        sprintf(t, "out%d", i); ratefun(t, speed); iarc(t, units[i].name);
    }
    useparm("in0", "x"); bind("x", 1);
}
int assert() { return busy() <= N ? RES_NOERR : RES_ERROR; }
void ac_final() {
    double v;
    solve(INFINITY); v = expected(done);
    while (v > 0.1) v /= 2;
    bind("x", v); solve(2.0);
    printf("%5.2f %s\n", v, units[0].name); pr_value("v", v); pr_cum_expected("done", done);
}
"""


def mutated(text, rng):
    words = re.findall(r'"[^"\n]*"|\w+|\s+|.', text)
    if rng.random() < 0.1:
        return text[: rng.randrange(len(text))]
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(words))
        alike = [
            word
            for word in words
            if (word[:1].isalpha(), word[:1].isdigit()) == (words[at][:1].isalpha(), words[at][:1].isdigit())
        ]
        odd = [
            "",
            "0",
            "-1",
            "1e308",
            "0.0/0",
            "*",
            "&",
            "(",
            "{",
            "#",
            "\0",
            "\\",
            "'",
            "void",
            "static",
            "float",
            "[]",
        ]
        words[at] = rng.choice([rng.choice(alike), rng.choice(alike), rng.choice(odd), words[at] + rng.choice(odd)])
    return "".join(words)


def test_damaged_files_raise_only_srn_errors(low_limits):
    assert len(srn.parse(SAMPLE).solve()) == 2
    rng = random.Random(8)
    solved = 0
    for _ in range(120):
        with suppress(srn.Error):
            srn.parse(mutated(SAMPLE, rng)).solve(max_states=200)
            solved += 1
    assert 0 < solved < 120
