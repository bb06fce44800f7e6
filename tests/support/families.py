"""Seeded mid-size nets from families whose measures are known exactly, with rates over twelve orders of magnitude.

Each family is a function of a random generator and of about how many markings the net should have.
"""

import itertools
import math
from random import Random
from typing import NamedTuple

import numpy as np
from reference import mp


class Case(NamedTuple):
    """`long_run` and `transient` map measures to their values. `steps` is about what uniformisation takes."""

    text: str
    markings: int
    long_run: dict
    transient: dict
    steps: float = 0.0


def spread(random, low, high):
    """A number whose logarithm is uniform, with three digits."""
    return float(f"{10 ** random.uniform(math.log10(low), math.log10(high)):.3g}")


def number_down(chances):
    """The distribution of how many of some independent events happen."""
    found = [mp.mpf(1)]
    for chance in chances:
        found = [a * (1 - chance) + b * chance for a, b in zip([*found, 0], [0, *found], strict=True)]
    return found


class Units:
    """Independent units that fail and are repaired. All work at first."""

    def __init__(self, random, count, orders=None):
        orders = orders or random.choice([2, 4, 8])
        unit = spread(random, 1e-2, 1e2)
        self.mend = [spread(random, unit * 10.0**-orders, unit) for _ in range(count)]
        self.fail = [mend * spread(random, 1e-4, random.choice([1e-2, 1])) for mend in self.mend]
        self.rates = [(mp.mpf(a), mp.mpf(b)) for a, b in zip(self.fail, self.mend, strict=True)]
        self.fastest = sum(map(max, self.fail, self.mend))
        self.text = f"""let lam = {self.fail}  let mu = {self.mend}
            place down[i in 1..{count}]
            timed fail[i in 1..{count}]: none -> down[i] rate lam[i] inhibit down[i]
            timed mend[i in 1..{count}]: down[i] -> none rate mu[i]
            let out = sum(down[i] for i in 1..{count})
        """

    def down(self, time=mp.inf):
        return [a / (a + b) * -mp.expm1(-(a + b) * time) for a, b in self.rates]

    def downtime(self, time):
        return sum(a / (a + b) * (time + mp.expm1(-(a + b) * time) / (a + b)) for a, b in self.rates)


def queues(random, markings):
    """The text of three independent queues with about so many markings, which only make a net wide."""
    room = max(1, round(markings ** (1 / 3)) - 1)
    serve = [spread(random, 1e-3, 1e3) for _ in range(3)]
    arrive = [rate * spread(random, 0.1, 2) for rate in serve]
    text = f"""place q[i in 1..3]
        timed arrive[i in 1..3]: none -> q[i] rate {arrive}[i] when q[i] < {room}
        timed serve[i in 1..3]: q[i] -> none rate {serve}[i]
    """
    return text, (room + 1) ** 3


def independent_units(random, markings):
    count = round(math.log2(markings))
    units = Units(random, count)
    time, least = spread(random, 0.1 / max(units.mend), 1e3 / min(units.mend)), random.randint(1, count)
    long_run = {f"prob(out >= {least})": sum(number_down(units.down())[least:]), "mean(out)": sum(units.down())}
    transient = {
        f"prob(out >= {least}, at={time})": sum(number_down(units.down(time))[least:]),
        f"total(out, until={time})": units.downtime(time),
    }
    return Case(units.text, 2**count, long_run, transient, units.fastest * time)


def redundant_pairs(random, markings):
    """The system fails for good once both units of any pair are down, so its survival is the product of theirs."""
    count = 2 * round(math.log2(markings) / 2)
    units = Units(random, count)
    time, survival = spread(random, 1 / max(units.mend), 1e3 / min(units.mend)), mp.mpf(1)
    for (a, b), (c, d) in zip(units.rates[::2], units.rates[1::2], strict=True):
        working = mp.matrix([[-a - c, a, c], [b, -b - c, 0], [d, 0, -d - a]])
        survival *= sum(mp.expm(working * time)[0, :])
    failed = f"any(down[2 * j - 1] + down[2 * j] == 2 for j in 1..{count // 2})"
    return Case(units.text, 2**count, {}, {f"reach({failed}, by={time})": 1 - survival}, units.fastest * time)


def line_case(random, markings, up, down):
    """A birth-death chain with these rates, beside queues."""
    top, weights = len(up), [mp.mpf(1)]
    for birth, death in zip(up, down, strict=True):
        weights.append(weights[-1] * birth / death)
    beside, size = queues(random, markings / (top + 1))
    text = f"""let u = {up}  let d = {down}  place x
        timed birth: none -> x rate u[x + 1] when x < {top}
        timed death: x -> none rate d[x]
        {beside}"""
    below, far = list(itertools.accumulate(weights)), random.randint(top // 2, top)
    long_run = {
        f"prob(x >= {far})": sum(weights[far:]) / below[-1],
        "mean(x)": sum(k * weight for k, weight in enumerate(weights)) / below[-1],
        f"time_to(x == {far})": sum(below[k] / (weights[k] * up[k]) for k in range(far)),
    }
    return Case(text, (top + 1) * size, long_run, {})


def birth_and_death(random, markings):
    top, orders = random.randint(10, 60), random.choice([1, 6, 12])
    up = [spread(random, 10.0 ** (-orders / 2), 10.0 ** (orders / 2)) for _ in range(top)]
    return line_case(random, markings, up, [rate * spread(random, 0.3, 10) for rate in up])


def wells(random, markings):
    """Two or three likely regions of like weight. The barriers between them are climbed in many ordinary steps."""
    ratios, unit = [], spread(random, 1e-3, 1e3)
    for _ in range(random.choice([1, 1, 2])):
        steps, depth = random.randint(6, 20), random.choice([4, 8, 15, 40])
        ratios += [10 ** (-depth / steps)] * steps + [10 ** ((depth + random.uniform(-2, 2)) / steps)] * steps
    return line_case(random, markings, [unit * min(r, 1) for r in ratios], [unit * min(1 / r, 1) for r in ratios])


def magnet(random, markings):
    """Spins on a ring with chords. Its wells are all up and all down, and its law is that of Gibbs."""
    count = round(math.log2(markings))
    chord, pull, tilt = random.randint(2, count // 2 - 1), random.uniform(0.3, 1.5), random.uniform(-0.05, 0.05)
    speeds = [spread(random, random.choice([1, 1e-4]), 1) for _ in range(count)]
    neighbours = " + ".join(f"up[(i + {k}) % {count}]" for k in (1, chord, count - 1, count - chord))
    text = f"""place up[i in 0..{count - 1}]
        let field(i) = {tilt} + {pull} * (2 * ({neighbours}) - 4)
        timed rise[i in 0..{count - 1}]: none -> up[i] rate {speeds}[i + 1] / (1 + exp(-2 * field(i))) inhibit up[i]
        timed sink[i in 0..{count - 1}]: up[i] -> none rate {speeds}[i + 1] / (1 + exp(2 * field(i)))"""
    spins = 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1) - 1
    bonds = sum((spins * np.roll(spins, k, axis=1)).sum(axis=1) for k in (1, chord))
    weights = np.exp(pull * (bonds - 2 * count) + tilt * spins.sum(axis=1))
    chance = math.fsum(weights[spins[:, 0] > 0]) / math.fsum(weights)
    return Case(text, 2**count, {"prob(up[0] == 1)": mp.mpf(chance)}, {})


def shared_link(random, markings):
    """Four classes of call on one link, each on its own scale of time. The recursion is Kaufman's and Roberts's."""
    sizes = [1, 2, random.randint(3, 5), random.randint(6, 9)]
    capacity = max(sizes[-1], round((24 * math.prod(sizes) * markings) ** 0.25 - sum(sizes) / 2))
    end = [spread(random, 1e-6, 1e6) for _ in sizes]
    call = [rate * spread(random, 0.02, 0.3) * capacity / size for rate, size in zip(end, sizes, strict=True)]
    text = f"""let b = {sizes}  place n[k in 1..4]
        let used = sum(b[k] * n[k] for k in 1..4)
        timed call[k in 1..4]: none -> n[k] rate {call}[k] when used + b[k] <= {capacity}
        timed end[k in 1..4]: n[k] -> none rate {end}[k] servers inf"""
    weights = [mp.mpf(1)]
    for used in range(1, capacity + 1):
        terms = (mp.mpf(a) / e * b * weights[used - b] for a, e, b in zip(call, end, sizes, strict=True) if b <= used)
        weights.append(sum(terms) / used)
    blocking = {f"prob(used + {b} > {capacity})": sum(weights[-b:]) / sum(weights) for b in sizes[::3]}
    return Case(text, markings, blocking, {})


def cycle(random, markings):
    """A ring of ticks beside some units. The ring's law at a time is a Fourier sum, whose terms die slowly."""
    count = random.randint(1, 4)
    units, length, rate = Units(random, count), max(20, markings >> count), spread(random, 1e-3, 1e3)
    window, time = random.randint(1, length // 2), spread(random, 3, max(10, length / 10)) * length / rate
    text = f"""place tick
        timed step: none -> tick rate {rate} when tick < {length - 1}
        timed wrap: all tick -> none rate {rate} when tick == {length - 1}
        {units.text}"""
    early, spent = mp.mpf(window) / length, mp.mpf(window) / length * time
    with mp.workdps(60):
        for k in range(1, length):
            root = mp.expjpi(mp.mpf(2 * k) / length)
            weight, exponent = (1 - root**-window) / (1 - 1 / root) / length, rate * (root - 1)
            early += (weight * mp.exp(exponent * time)).real
            spent += (weight * mp.expm1(exponent * time) / exponent).real
    long_run = {f"prob(tick < {window} and out > 0)": mp.mpf(window) / length * (1 - number_down(units.down())[0])}
    transient = {f"total(tick < {window}, until={time})": spent}
    if early > 1e-40:  # below that, the sum has cancelled too many of its digits
        some_down = 1 - number_down(units.down(time))[0]
        transient[f"prob(tick < {window} and out > 0, at={time})"] = early * some_down
    return Case(text, length << count, long_run, transient, (rate + units.fastest) * time)


def timed_repair(random, markings):
    """One more unit, whose repair takes a time that is not exponential. Only its mean counts in the long run."""
    count = round(math.log2(markings)) - 1
    units = Units(random, count, random.choice([2, 3]))
    mean = spread(random, 0.1, 100) / max(units.mend)
    fail, stages = spread(random, 1e-6, 1) / mean, random.choice([2, 5])
    delay = random.choice([f"deterministic({mean})", f"uniform(0, 2 * {mean})", f"erlang({stages}, {stages / mean})"])
    text = f"""place broken
        timed breaks: none -> broken rate {fail} inhibit broken
        timed repair: broken -> none delay {delay}
        {units.text}"""
    least, chance = random.randint(1, count), mp.mpf(mean) / (mean + 1 / mp.mpf(fail))
    truth = sum(number_down([chance, *units.down()])[least:])
    return Case(text, 2 << count, {f"prob(broken + out >= {least})": truth}, {})


FAMILIES = (independent_units, redundant_pairs, birth_and_death, wells, magnet, shared_link, cycle, timed_repair)


def draw(seed, least, most):
    """The name of a family, and one of its nets with between about `least` and `most` markings."""
    family, random = FAMILIES[seed % len(FAMILIES)], Random(seed)
    return family.__name__, family(random, round(spread(random, least, most)))
