"""The compiled forms of `operations`, as LLVM instructions.

Every value is a double. A list is a NaN that carries the offset of its length and items in the memory `%c`, so
arithmetic on it fails as on any NaN. Compiled code only detects a failure and returns `FAILED`; the plain code is
then run on the same marking, to explain it or to supply what was missing.

In a template, `$a` to `$d` are the operands, `$r` is the result, `$_` starts a name of its own, and the line
`need X` fails unless the truth value X holds.
"""

from srn.statespace.codegen.operations import MAX_COUNT, NEARLY_WHOLE, NEVER_WHOLE

# The first words of the memory. The constants follow them, then the constant lists, then room for other lists.
STEPS = 0  # the turns of loops that this call may still make
FREE = 1  # where the next list goes
HEAP = 2  # where the room for lists starts; each call of an entry sets FREE back to it
END = 3  # where that room ends
ROOM = 4  # the number of words that the list of firings can take
CALLBACK = 5  # the address of the function that serves `ask` and `python`
CONSTANTS = 6

LIST_TAG = 0x7FF80001  # the high half of a list: a quiet NaN that no operation on numbers gives
OFFSET_BITS = 32
OFFSET_MASK = (1 << OFFSET_BITS) - 1
FAILED = "0xFFFFFFFFFFFFFFFF"  # another NaN, in LLVM's notation for the bits of a double
INF = "0x7FF0000000000000"

# Fails unless the result is finite, or infinite because an operand is, as `operations._checked` does.
_CHECKED = f"""
$_size = call double @llvm.fabs.f64(double $r)
$_finite = fcmp olt double $_size, {INF}
br i1 $_finite, label $_done, label $_large, !prof !0
$_large:
$_fine = call i1 @inherits_infinity(double $r, double $a, double $b)
br i1 $_fine, label $_done, label %fail
$_done:"""
# Fails if either operand is a list. Where there is only one, `$b` is 0.
_NUMBERS = "\n$_numbers = fcmp ord double $a, $b\nneed $_numbers"
# Fails unless `$a` is a list, and finds its address and its length.
_LIST = f"""
$_bits = bitcast double $a to i64
$_tag = lshr i64 $_bits, {OFFSET_BITS}
$_is_list = icmp eq i64 $_tag, {LIST_TAG}
need $_is_list
$_offset = and i64 $_bits, {OFFSET_MASK}
$_list = getelementptr double, ptr %c, i64 $_offset
$_length = load double, ptr $_list
"""
# Counts `$r` turns of a loop, and fails if that passes the limit.
_SPEND = f"""
$_steps_at = getelementptr double, ptr %c, i64 {STEPS}
$_steps = load double, ptr $_steps_at
$_left = fsub double $_steps, $r
store double $_left, ptr $_steps_at
$_within = fcmp oge double $_left, 0.0
need $_within"""


def _whole(value: str, name: str, low: str, high: str) -> str:
    """Lines that fail unless the value is a whole number from `low` to `high`. `name` keeps their names apart."""
    return f"""
$_{name}_floor = call double @llvm.floor.f64(double {value})
$_{name}_whole = fcmp oeq double $_{name}_floor, {value}
need $_{name}_whole
$_{name}_low = fcmp oge double {value}, {low}
need $_{name}_low
$_{name}_high = fcmp ole double {value}, {high}
need $_{name}_high
"""


def _same(test: str) -> str:
    """A template whose result is its first operand, if that passes the test."""
    return f"{test}\n$r = bitcast double $a to double"


_OF_THE_LIBRARY = ("exp", "log", "log10", "log2", "sin", "cos")
_LIMIT = f"{MAX_COUNT:.1f}"
_COMPARISONS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "one"}

TEMPLATES = {
    **{name: f"$r = f{name} double $a, $b{_CHECKED}" for name in ("add", "sub", "mul")},
    **{
        name: f"{_NUMBERS}\n$_is = fcmp {c} double $a, $b\n$r = uitofp i1 $_is to double"
        for name, c in _COMPARISONS.items()
    },
    **{name: f"$r = call double @llvm.{name}.f64(double $a){_CHECKED}" for name in ("sqrt", "floor", "ceil")},
    "div": f"$_some = fcmp one double $b, 0.0\nneed $_some\n$r = fdiv double $a, $b{_CHECKED}",
    "mod": f"$r = call double @modulo(double $a, double $b){_CHECKED}",
    "pow": f"{_NUMBERS}\n$r = call double @pow(double $a, double $b) nobuiltin{_CHECKED}",
    **{name: f"$r = call double @{name}(double $a) nobuiltin{_CHECKED}" for name in _OF_THE_LIBRARY},
    "round": f"{_NUMBERS}\n$r = call double @rounded(double $a)",
    "whole": "$r = call double @whole(double $a)",
    "abs": f"{_NUMBERS}\n$r = call double @llvm.fabs.f64(double $a)",
    "neg": f"{_NUMBERS}\n$r = fsub double 0.0, $a",
    "pos": _same(_NUMBERS),
    "min": f"{_NUMBERS}\n$_is = fcmp olt double $b, $a\n$r = select i1 $_is, double $b, double $a",
    "max": f"{_NUMBERS}\n$_is = fcmp ogt double $b, $a\n$r = select i1 $_is, double $b, double $a",
    "holds": _same(
        "$_no = fcmp oeq double $a, 0.0\n$_yes = fcmp oeq double $a, 1.0\n$_ok = or i1 $_no, $_yes\nneed $_ok"
    ),
    "require": _same("$_ok = fcmp one double $a, 0.0\nneed $_ok"),
    "finite": _same(f"$_size = call double @llvm.fabs.f64(double $a)\n$_ok = fcmp olt double $_size, {INF}\nneed $_ok"),
    "amount": _same(f"$_low = fcmp oge double $a, 0.0\nneed $_low\n$_high = fcmp olt double $a, {INF}\nneed $_high"),
    "count": _same(_whole("$a", "a", "0.0", _LIMIT)),
    "len": f"{_LIST}$r = bitcast double $_length to double",
    "item": f"""{_LIST}{_whole("$b", "b", "1.0", "$_length")}
$_index = fptosi double $b to i64
$_item = getelementptr double, ptr $_list, i64 $_index
$r = load double, ptr $_item""",
    # A table of places is a list of keys and values in turn. Where the keys are a range, the first guess is right.
    "locate": f"""{_LIST}
$r = call double @locate(ptr $_list, double $_length, double $b)""",
    "written": "$r = load double, ptr %o",
    # The number of turns of a loop.
    "span": f"""{_whole("$a", "a", "-" + _LIMIT, _LIMIT)}{_whole("$b", "b", "-" + _LIMIT, _LIMIT)}
$_gap = fsub double $b, $a
$_turns = fadd double $_gap, 1.0
$_some = fcmp ogt double $_turns, 0.0
$r = select i1 $_some, double $_turns, double 0.0{_SPEND}""",
    "each": f"{_LIST}$r = bitcast double $_length to double{_SPEND}",
    # Advance the cursor `$a` by `$b` words if that stays within `$c`. The result is where it stood.
    "reserve": """
$r = load double, ptr $a
$_next = fadd double $r, $b
$_limit = load double, ptr $c
$_fits = fcmp ole double $_next, $_limit
need $_fits
store double $_next, ptr $a""",
    # Any function that signals failure by NaN, or by an infinite result.
    "special": "$r = call double $a($b)" + _CHECKED.replace("double $a, double $b", "double 0.0, double 0.0"),
}

# What the templates call. `!0` marks a branch as nearly always taken, so that failures lie off the straight path.
# `modulo` gives the remainder the sign of the divisor, as Python does, where `frem` gives it that of the dividend.
# `locate` guesses that the keys of a table count up from the first, and falls back on `search`, which tries them all.
PRELUDE = f"""
declare double @llvm.fabs.f64(double)
declare double @llvm.sqrt.f64(double)
declare double @llvm.floor.f64(double)
declare double @llvm.ceil.f64(double)
declare double @pow(double, double)
declare double @exp(double)
declare double @log(double)
declare double @log10(double)
declare double @log2(double)
declare double @sin(double)
declare double @cos(double)

!0 = !{{!"branch_weights", i32 2000, i32 1}}

define internal i1 @inherits_infinity(double %r, double %a, double %b) noinline cold readnone {{
  %a_size = call double @llvm.fabs.f64(double %a)
  %b_size = call double @llvm.fabs.f64(double %b)
  %a_infinite = fcmp oeq double %a_size, {INF}
  %b_infinite = fcmp oeq double %b_size, {INF}
  %either = or i1 %a_infinite, %b_infinite
  %defined = fcmp ord double %r, %r
  %fine = and i1 %either, %defined
  ret i1 %fine
}}

define internal double @rounded(double %a) alwaysinline readnone {{
  %below = call double @llvm.floor.f64(double %a)
  %rest = fsub double %a, %below
  %up = fcmp oge double %rest, 0.5
  %step = uitofp i1 %up to double
  %result = fadd double %below, %step
  ret double %result
}}

define internal double @whole(double %a) alwaysinline readnone {{
  %below = call double @llvm.floor.f64(double %a)
  %is = fcmp oeq double %below, %a
  br i1 %is, label %same, label %other, !prof !0
same:
  ret double %a
other:
  %result = call double @nearly_whole(double %a)
  ret double %result
}}

define internal double @nearly_whole(double %a) noinline cold readnone {{
  %nearest = call double @rounded(double %a)
  %gap = fsub double %a, %nearest
  %miss = call double @llvm.fabs.f64(double %gap)
  %size = call double @llvm.fabs.f64(double %nearest)
  %large = fcmp ogt double %size, 1.0
  %scale = select i1 %large, double %size, double 1.0
  %allowed = fmul double %scale, {NEARLY_WHOLE:.17e}
  %near = fcmp ole double %miss, %allowed
  %small = fcmp ole double %miss, {NEVER_WHOLE:.17e}
  %both = and i1 %near, %small
  %result = select i1 %both, double %nearest, double %a
  ret double %result
}}

define internal double @modulo(double %a, double %b) noinline readnone {{
  %rest = frem double %a, %b
  %some = fcmp one double %rest, 0.0
  %rest_negative = fcmp olt double %rest, 0.0
  %b_negative = fcmp olt double %b, 0.0
  %opposed = xor i1 %rest_negative, %b_negative
  %wrap = and i1 %some, %opposed
  %wrapped = fadd double %rest, %b
  %result = select i1 %wrap, double %wrapped, double %rest
  ret double %result
}}

define internal double @locate(ptr %table, double %length, double %key) alwaysinline {{
start:
  %first_at = getelementptr double, ptr %table, i64 1
  %first = load double, ptr %first_at
  %gap = fsub double %key, %first
  %twice = fadd double %gap, %gap
  %low = fcmp oge double %twice, 0.0
  %high = fcmp olt double %twice, %length
  %inside = and i1 %low, %high
  br i1 %inside, label %guess, label %search, !prof !0
guess:
  %steps = fptosi double %gap to i64
  %key_at = getelementptr [2 x double], ptr %first_at, i64 %steps
  %found = load double, ptr %key_at
  %right = fcmp oeq double %found, %key
  br i1 %right, label %hit, label %search, !prof !0
hit:
  %value_at = getelementptr double, ptr %key_at, i64 1
  %value = load double, ptr %value_at
  ret double %value
search:
  %searched = call double @search(ptr %first_at, double %length, double %key)
  %bits = bitcast double %searched to i64
  %absent = icmp eq i64 %bits, -1
  br i1 %absent, label %again, label %done
done:
  ret double %searched
again:
  %nearest = call double @nearly_whole(double %key)
  %second = call double @search(ptr %first_at, double %length, double %nearest)
  ret double %second
}}

define internal double @search(ptr %pairs, double %length, double %key) noinline cold readonly {{
start:
  %end = fptosi double %length to i64
  br label %test
test:
  %at = phi i64 [0, %start], [%next, %look]
  %more = icmp slt i64 %at, %end
  br i1 %more, label %look, label %absent
look:
  %key_at = getelementptr double, ptr %pairs, i64 %at
  %found = load double, ptr %key_at
  %next = add i64 %at, 2
  %right = fcmp oeq double %found, %key
  br i1 %right, label %hit, label %test
hit:
  %value_at = getelementptr double, ptr %key_at, i64 1
  %value = load double, ptr %value_at
  ret double %value
absent:
  ret double {FAILED}
}}
"""
