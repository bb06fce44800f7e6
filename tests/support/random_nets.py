"""Random small nets, written once as text and once as Python functions for `exact`."""

import random
from fractions import Fraction

import exact

PLACES = 3
MOST_MARKINGS = 45


class RandomNet:
    """Each part is drawn as its text and a function of the marking `m` and the member's index `i`."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.initial = tuple(self.random.choice([0, 1, 1, 2]) for _ in range(PLACES))
        self.transitions = []
        self.lines = [f"place p[k in 0..{PLACES - 1}] = {list(self.initial)}[k + 1]"]
        self.lines.append(f"let held = sum(p[k] for k in 0..{PLACES - 1})")
        self.names = [f"t{number}" for number in range(self.random.randint(3, 7))]
        for name in self.names:
            self.add_transition(name)
        limit = self.random.choice([3, 4, 9])
        self.lines.append(f"halt when p[0] >= {limit} or held > 6")
        self.halt = lambda m: m[0] >= limit or sum(m) > 6

    def chance(self, p):
        return self.random.random() < p

    def place(self, family):
        k = self.random.randrange(PLACES)
        if family and self.chance(0.7):
            return f"p[(i + {k}) % {PLACES}]", lambda i: (i + k) % PLACES
        return f"p[{k}]", lambda i: k

    def arc(self, family, fixed=False):
        (place, at), k = self.place(family), self.random.randrange(PLACES)
        options = [("", lambda m: 1)] * 6 + [("2 * ", lambda m: 2)]
        if not fixed:
            options += [(f"p[{k}] * ", lambda m: m[k]), (f"(p[{k}] > 1) * ", lambda m: int(m[k] > 1))]
        prefix, multiplicity = self.random.choice(options)
        return prefix + place, at, multiplicity

    def side(self, family, fixed=False):
        if not fixed and self.chance(0.08):
            place, at = self.place(family)
            return [(f"all {place}", at, None)]
        count = self.random.choice([1, 1, 1, 1, 1, 2, int(fixed)])
        return [self.arc(family, fixed and number == 0) for number in range(count)]

    def rate(self, family):
        a, k = self.random.choice([1, 2, 3, 5, 1000]), self.random.randrange(PLACES)
        options = [
            (f"{a} / 8", lambda m, i: Fraction(a, 8)),
            (f"{a} * p[{k}]", lambda m, i: a * m[k]),
            (f"if p[{k}] == 1 then {a} else 0.25", lambda m, i: a if m[k] == 1 else Fraction(1, 4)),
            ("2 ^ -held", lambda m, i: Fraction(1, 2 ** sum(m))),
        ]
        return self.random.choice(options + [(f"i + {a}", lambda m, i: i + a)] * (2 * family))

    def guard(self):
        a, b = self.random.sample(range(PLACES), 2)
        options = [
            (f"p[{a}] <= p[{b}]", lambda m: m[a] <= m[b]),
            (f"not p[{a}] == 2 or 0 < p[{b}] < 2", lambda m: m[a] != 2 or m[b] == 1),
            ("held < 4", lambda m: sum(m) < 4),
        ]
        return self.random.choice(options + [("true", lambda m: True)] * 3)

    def priority(self):
        options = [("priority 2", lambda m: 2), ("priority p[1] - 1", lambda m: m[1] - 1)]
        return self.random.choice(options + [("", lambda m: 1)] * 10)

    def add_transition(self, name):
        immediate, family = self.chance(0.3), self.chance(0.35)
        servers = None if immediate else self.random.choice([None, None, 2, float("inf")])
        inputs, outputs = self.side(family, fixed=bool(servers or immediate)), self.side(family)
        inhibit = [self.arc(family) for _ in range(self.random.choice([0, 0, 0, 0, 1, 2]))]
        (rate_text, rate), (guard_text, guard), (priority_text, priority) = (
            self.rate(family),
            self.guard(),
            self.priority(),
        )
        last_text, last = self.random.choice([("1", lambda m: 1), ("min(p[2], 2)", lambda m: min(m[2], 2))])
        clauses = [f"{'weight' if immediate else 'rate'} {rate_text}", f"when {guard_text}", priority_text]
        clauses += [f"servers {servers}"] * bool(servers) + [f"inhibit {_text(inhibit)}"] * bool(inhibit)
        self.random.shuffle(clauses)
        head = f"{'immediate' if immediate else 'timed'} {name}" + f"[i in 0..{last_text}]" * family
        self.lines.append(f"{head}: {_text(inputs)} -> {_text(outputs)} {' '.join(clauses)}")
        for i in range(3 if family else 1):
            sides = ([(at(i), times) for _, at, times in side] for side in (inputs, outputs, inhibit))
            rules = (lambda m, i=i: rate(m, i)), (lambda m, i=i: i <= last(m) and guard(m)), priority
            self.transitions.append(exact.Transition(name, immediate, *sides, *rules, servers, i if family else None))

    def measures(self):
        """For each measure its text and its arguments to `exact.Solution.mean`."""
        member = next((t.name for t in self.transitions if t.index is not None), None)
        earnings = "rate held - 2  on t0: p[1] + 1  on t1: -0.5" + f"  on {member}[j]: j" * bool(member)
        self.lines.append(f"reward R {{ {earnings} }}")

        def impulse_reward(t, m):
            return {"t0": m[1] + 1, "t1": Fraction(-1, 2)}.get(t.name, 0) + (t.index if t.name == member else 0)

        found = {"mean(R)": (lambda m: sum(m) - 2, impulse_reward), "prob(p[0] > p[1])": (lambda m: m[0] > m[1],)}
        found |= {f"mean(p[{k}])": (lambda m, k=k: m[k],) for k in range(PLACES)}
        found |= {f"throughput({n})": (lambda m: 0, lambda t, m, n=n: t.name == n) for n in self.names}
        if member:
            found[f"throughput({member}[1])"] = (lambda m: 0, lambda t, m: (t.name, t.index) == (member, 1))
        return found


def _text(arcs):
    return " + ".join(text for text, *_ in arcs) or "none"
