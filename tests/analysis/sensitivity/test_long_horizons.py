"""Derivatives at long horizons, on chains that are nearly periodic or wide, against closed forms."""

import mpmath
import pytest

import srn
from srn.markov.adjoint import transient
from srn.markov.steady import gth

CALENDAR = """param speed  param lam  param mu  param T
    place tick, down
    timed step: none -> tick rate speed when tick < {n} - 1
    timed wrap: all tick -> none rate speed when tick == {n} - 1
    timed fail: none -> down rate lam when down == 0
    timed mend: down -> none rate mu
    measure m = {measure}"""
AT, UNTIL = "prob(down == 1 and tick < {w}, at=T)", "total(down == 1 and tick < {w}, until=T)"


def calendar_truth(n, window, accumulated):
    """The clock is a sum of Fourier modes, and the unit is independent of it."""
    roots = [mpmath.expjpi(mpmath.mpf(2 * k) / n) for k in range(n)]
    shares = [window] + [(1 - z**-window) / (1 - 1 / z) for z in roots[1:]]

    def truth(speed, lam, mu, T):
        def course(mode):
            if not accumulated:
                return mpmath.exp(mode * T)
            return mpmath.expm1(mode * T) / mode if mode else T

        modes = [speed * (z - 1) for z in roots]
        terms = (share * (course(mode) - course(mode - lam - mu)) for share, mode in zip(shares, modes, strict=True))
        return mpmath.fsum(terms).real / n * lam / (lam + mu)

    return truth


def assert_derivatives(model, truth, values, within=1e-6):
    found = model.set(values).sensitivity()
    assert not found.warnings
    for name, value in values.items():
        exact = mpmath.diff(lambda x, name=name: truth(**{**values, name: x}), value)
        slope = found["m"][name]
        assert abs(slope.derivative - exact) <= slope.error <= within * max(abs(exact), truth(**values) / value), name


def check_calendar(n, measure, values, within=1e-6):
    model = srn.parse(CALENDAR.format(n=n, measure=measure.format(w=n // 8)))
    with mpmath.workdps(30):
        assert_derivatives(model, calendar_truth(n, n // 8, measure == UNTIL), values, within)


@pytest.mark.parametrize(("measure", "mu"), [(AT, 0.5), (UNTIL, 1e4)])
def test_a_calendar(measure, mu):
    check_calendar(240, measure, {"speed": 40.0, "lam": 1e-3, "mu": mu, "T": 311.0})


def test_a_calendar_by_iteration(monkeypatch):
    monkeypatch.setattr(gth, "cheap_work", lambda rates: 0.0)
    check_calendar(40, AT, {"speed": 4.0, "lam": 1e-3, "mu": 100.0, "T": 61.0})


def test_differences_follow_a_clock_where_there_is_no_adjoint(monkeypatch):
    monkeypatch.setattr(transient, "runs", lambda *given: iter(()))
    check_calendar(64, AT, {"speed": 40.0, "lam": 1e-3, "mu": 0.5, "T": 13.0})


@pytest.mark.parametrize("is_wide", [False, True])
def test_units_that_have_not_settled(monkeypatch, is_wide):
    if is_wide:
        monkeypatch.setattr(gth, "cheap_work", lambda rates: 0.0)
    model = srn.parse("""param lam  param mu  param T
        place down[i in 1..6]
        timed fail[i in 1..6]: none -> down[i] rate lam * i when down[i] == 0
        timed mend[i in 1..6]: down[i] -> none rate mu * 10^i
        measure m = prob(every(down[i] == 1 for i in 1..6), at=T)""")

    def truth(lam, mu, T):
        rates = [(lam * i, lam * i + mu * 10**i) for i in range(1, 7)]
        return mpmath.fprod(-fail / both * mpmath.expm1(-both * T) for fail, both in rates)

    with mpmath.workdps(30):
        assert_derivatives(model, truth, {"lam": 1e-5, "mu": 1e-5, "T": 8760.0})
