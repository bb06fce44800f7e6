"""The measures of a small chain in mpmath, by textbook formulas that share nothing with the engine."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 200
precise = np.frompyfunc(mp.mpf, 1, 1)


def solve(matrix, right):
    """x with (I - matrix) x = right. Without pivoting, so that what is 0 by structure stays 0."""
    size = len(matrix)
    rows = np.column_stack([np.eye(size, dtype=int) - matrix, right])
    for k in range(size):
        rows[k, k:] /= rows[k, k]
        for i in range(size):
            if i != k and rows[i, k]:
                rows[i, k:] -= rows[k, k:] * rows[i, k]
    return rows[:, size:].reshape(np.shape(right))


def closure(arcs):
    return np.linalg.matrix_power(arcs | np.eye(len(arcs), dtype=bool), len(arcs))


class Process:
    """It starts in state 0. `rates` are weights in `hidden` states, and the states in `stop` are never left.

    It earns `rate_reward[i]` while in state i, and `per_jump[i, j]` at each jump, which may be from i to i.
    """

    def __init__(self, rates, hidden, rate_reward, per_jump, stop=False):
        stop = np.zeros(len(rates), bool) | stop
        rates = np.where(stop[:, None], 0.0, rates)
        rates = precise(rates + np.diag(1.0 * ~rates.any(axis=1)))  # a dead state loops
        self.size, self.hidden, self.exit = len(rates), hidden, rates.sum(axis=1)
        self.jump, self.stay = rates / self.exit[:, None], np.where(hidden, mp.zero, 1 / self.exit)
        self.rate_reward, self.per_jump = precise(rate_reward * ~stop), precise(per_jump * ~stop[:, None])
        self.per_visit = self.rate_reward * self.stay + (self.jump * self.per_jump).sum(axis=1)
        reaches = closure(rates > 0)
        self.recurrent = (reaches <= reaches.T).all(axis=1)
        self.classes = sorted({tuple(np.flatnonzero(row)) for row in reaches[self.recurrent & reaches[0]]})
        self.visits = self._visits(0, self.recurrent)
        self.endings = self.visits @ self.jump if not self.recurrent[0] else np.eye(self.size, dtype=int)[0]

    def _visits(self, start, ends):
        """To each state, before one of `ends` is entered."""
        inside = np.flatnonzero(~ends)
        visits = precise(np.zeros(self.size))
        visits[inside] = solve(self.jump[np.ix_(inside, inside)].T, precise(1.0 * (inside == start)))
        return visits

    def _cycle(self, states):
        """The visits between two visits to the first state of a class."""
        first, *rest = states
        visits = precise(np.eye(self.size)[first])
        visits[rest] = solve(self.jump[np.ix_(rest, rest)].T, self.jump[first, rest])
        return visits

    def long_run(self):
        """Visits per unit of time."""
        cycles = [(self._cycle(states), self.endings[list(states)].sum()) for states in self.classes]
        return sum(visits * (chance / (visits @ self.stay)) for visits, chance in cycles)

    def variance_rate(self):
        """E (reward - mean * time)^2 over a regeneration cycle, divided by the cycle's mean length."""
        (states,) = self.classes
        visits, rest = self._cycle(states), list(states[1:])
        timed = (self.rate_reward - (visits @ self.per_visit) / (visits @ self.stay)) * self.stay
        ahead = precise(np.zeros(self.size))
        ahead[rest] = solve(self.jump[np.ix_(rest, rest)], (timed + (self.jump * self.per_jump).sum(axis=1))[rest])
        jumps = self.per_jump * (self.per_jump + 2 * ahead) + 2 * timed[:, None] * (self.per_jump + ahead)
        return visits @ (2 * timed**2 + (self.jump * jumps).sum(axis=1)) / (visits @ self.stay)

    def at(self, time):
        """The probabilities at a time, the rate of reward then, and the reward until then."""
        seen, unseen = np.flatnonzero(~self.hidden), np.flatnonzero(self.hidden)
        rows = np.column_stack([self.jump[:, seen], self.per_visit])
        onward = solve(self.jump[np.ix_(unseen, unseen)], rows[unseen])
        rows = (rows[seen] + (self.jump[np.ix_(seen, unseen)] @ onward if len(unseen) else 0)) * self.exit[seen, None]
        start = onward[0] if self.hidden[0] else precise(np.eye(len(seen) + 1)[0])
        matrix, earned = exponential(rows[:, :-1], rows[:, -1], mp.mpf(time))
        probabilities = precise(np.zeros(self.size))
        probabilities[seen] = start[:-1] @ matrix
        return probabilities, probabilities[seen] @ rows[:, -1], start[-1] + start[:-1] @ earned


def exponential(rates, reward, time):
    """exp(Qt), and its integral times the reward, by a Taylor series and squaring in 60 digits."""
    with mp.workdps(60):
        size = len(rates)
        generator = rates * ~np.eye(size, dtype=bool)
        generator -= np.diag(generator.sum(axis=1))
        halvings = max(0, int(mp.log(1 + abs(generator).max() * time * 1024, 2)) + 1)
        step = time / 2**halvings
        matrix, earned = precise(np.eye(size)), reward * 0
        for k in range(size + 8, 0, -1):
            earned = (reward + _product(generator, earned[:, None])[:, 0]) * (step / k)
            matrix = _product(generator, matrix) * (step / k) + np.eye(size, dtype=int)
        for _ in range(halvings):
            earned, matrix = earned + _product(matrix, earned[:, None])[:, 0], _product(matrix, matrix)
        return matrix, earned


def _product(a, b):
    columns = b.T.tolist()
    return np.array([[mp.fdot(row, column) for column in columns] for row in a.tolist()])
