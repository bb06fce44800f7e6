"""Random stiff chains as nets, with their measures from mpmath."""

import math
from functools import cache

import numpy as np
from reference import Process, closure, mp

import srn

NET = srn.parse("""
param n  param q  param vanishing  param r  param g  param target  param t
place s
let here(j) = s * n + j + 1
timed go[j in 0..n-1]:      all s -> j * s  rate q[here(j)]
immediate hop[j in 0..n-1]: all s -> j * s  weight q[here(j)]  when vanishing[s + 1] == 1
reward R { rate r[s + 1]   on go[j]: g[here(j)]   on hop[j]: g[here(j)] }
measure chance = prob(s == target)
measure gain = mean(R)
measure ever = reach(s == target)
measure wait = time_to(s == target)
measure gain_before = total(R, before = s == target)
measure variance = variance_rate(R)
measure chance_at = prob(s == target, at=t)
measure gain_at = mean(R, at=t)
measure gain_until = total(R, until=t)
measure by = reach(s == target, by=t)
""")


def draw_rates(random, size):
    def between(low, high):
        return 10 ** random.uniform(low, high, (size, size))

    def some(share):
        return random.random((size, size)) < share

    i, j = np.indices((size, size))
    ring, wild, scale = j == (i + 1) % size, between(-12, 6), random.uniform(-3, 5)
    mild, slow = between(scale - 1, scale + 1), between(-12, scale - 4)
    side = random.integers(0, 2, size)
    downhill = (j < i) == (i + j < size - 1)
    kinds = [
        wild * (ring | some(0.3)),  # irreducible
        wild * (some(0.4) | (j == i + 1) & some(0.7)) * (some(0.8)[:, :1] | (i == 0)),  # reducible
        np.where(side[i] == side[j], mild * some(0.8), slow * (ring | some(0.3))),  # nearly decomposable
        ring * (wild if random.random() < 0.5 else 10**scale),  # periodic
        (abs(i - j) == 1) * np.where(downhill, mild, slow),  # two wells
        np.where(j < size - 2, mild * (ring | some(0.5)), slow * some(0.6)) * (i < size - 2),  # slow absorption
        mild * (ring | some(0.3)),
    ]
    return kinds[random.integers(len(kinds))]


def draw(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 8))
    rates = draw_rates(random, size)
    vanishing = rates.any(axis=1) & (random.random(size) < random.choice([0, 0, 0.4]))
    vanishing &= (closure(rates > 0) & ~vanishing).any(axis=1)
    scale = random.choice([1, 1, 1e-30]) * 10 ** (random.choice([0, 12]) * random.uniform(-1, 0, (size + 1, size)))
    rewards = scale * random.uniform(random.choice([-1, 0]), 1, scale.shape) * (random.random(scale.shape) < 0.6)
    per_jump = rewards[1:] * (rates > 0) * random.integers(2)
    target = int(random.choice(np.flatnonzero(~vanishing)))
    delays = random.choice([0, 1e-9, 1e12, 10 ** random.uniform(-9, 12), 10 ** random.uniform(-1, 3)], p=SHARES)
    return rates, vanishing, rewards[0], per_jump, target, delays / max(rates[~vanishing].max(), 1e-12)


SHARES = (0.02, 0.04, 0.09, 0.6, 0.25)


def expected(rates, vanishing, rate_reward, per_jump, target, time):
    """For each measure, a function that finds its value."""
    whole = Process(rates, vanishing, rate_reward, per_jump)
    stopped = Process(rates, vanishing, rate_reward, per_jump, stop=np.arange(len(rates)) == target)
    at = cache(lambda: whole.at(time))

    def gain_before():
        drift = stopped.long_run() @ stopped.per_visit
        return drift * mp.inf if drift else stopped.visits @ stopped.per_visit

    return {
        "chance": lambda: whole.long_run()[target] * whole.stay[target],
        "gain": lambda: whole.long_run() @ whole.per_visit,
        "ever": lambda: stopped.endings[target],
        "wait": lambda: stopped.visits @ stopped.stay if stopped.classes == [(target,)] else mp.inf,
        "gain_before": gain_before,
        "chance_at": lambda: at()[0][target],
        "gain_at": lambda: at()[1],
        "gain_until": lambda: at()[2],
        "by": lambda: stopped.at(time)[0][target],
    } | ({"variance": whole.variance_rate} if len(whole.classes) == 1 else {})


def is_inside(estimate, truth):
    if math.isnan(estimate.value) or not estimate.error >= 0:
        return False
    if estimate.error == math.inf or estimate.value == truth:
        return True
    return mp.isfinite(truth) and abs(estimate.value - truth) <= estimate.error + 1e-25 * abs(truth) + 1e-150


def model_of(rates, vanishing, rate_reward, per_jump, target, time):
    lists = {"q": rates, "vanishing": 1.0 * vanishing, "r": rate_reward, "g": per_jump}
    return NET.set({name: array.ravel().tolist() for name, array in lists.items()}, n=len(rates), target=target, t=time)
