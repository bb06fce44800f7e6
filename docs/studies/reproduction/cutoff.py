"""Tortorella: table I, the numbers in the text, and the formulas for a single server."""

from . import printed
from .common import beside, figure, solve, table

ALPHA, NU = 1, 1 / 6


def single_server(rate: float, impact: float) -> dict[str, float]:
    """The measures of system.srn and passage.srn with one server and one failure mode."""
    settings = {"c": 1, "rates": (rate,), "impacts": (impact,)}
    return solve("cutoff/system", **settings) | solve("cutoff/passage", **settings)


def formulas(rate: float, impact: float) -> dict[str, tuple[str, float]]:
    """For each measure of a single server, where the study gives it and what it gives."""
    ends = impact * rate + NU
    sigma2 = impact * ALPHA * ends * ((2 - impact) * rate + NU + ALPHA) / (ends + ALPHA) ** 3
    return {
        "theta": ("eq. 8", impact * rate / ends),
        "blocking": ("eq. 19", ALPHA / (ends + ALPHA)),
        "m[0,0]": ("eq. 21", (ends + ALPHA) / ends),
        "m[0,1]": ("eq. 21", (rate + NU + ALPHA) / ALPHA),
        "m[1,0]": ("eq. 21", (rate + NU + ALPHA) / ends),
        "m[1,1]": ("eq. 21", (ends + ALPHA) / ALPHA),
        "mu": ("section V", impact * ALPHA / (ends + ALPHA)),
        "sigma2": ("eq. 23", sigma2),
        "count_variance": ("theorem 9", single_server(rate, impact)["theorem9_variance"]),
    }


def impacts() -> list[float]:
    """Eq. 24, for each failure mode of table I."""
    return list(solve("cutoff/toll_switch", ["p[i in 1..len(affected)] = impact(i)"], rounded=False).values())


def true_settling(time: float) -> float:
    """The R(t) that eq. 14 is meant to give, from one call that arrives at a uniformly random time before t."""
    measure = f"R = 1 - total(cut, until = {time}) / {time} / theta"
    return solve("cutoff/renewal_failures", [measure], stages=1, rate=0.003, impact=1, nu=0.166)["R"]


def tables() -> dict[str, str]:
    settling = solve("cutoff/settling")
    made = {
        "I": table(
            ["Terminations affected", "Impact, printed", "Eq. 24"],
            (
                [affected, text, f"{impact:.5f}"]
                for (affected, text), impact in zip(printed.CUTOFF_IMPACTS.items(), impacts(), strict=True)
            ),
        ),
        "theta": table(
            ["`theta`, printed", "srn, printed impacts", "srn, eq. 24"],
            [
                [
                    printed.CUTOFF_THETA,
                    *(f"{solve('cutoff/toll_switch', rounded=r)['theta']:.4e}" for r in (True, False)),
                ]
            ],
        ),
        "settling": table(
            ["Minutes", "Error in %, printed", "srn, eq. 14", "srn, corrected"],
            (
                [time, *beside(text, 100 * settling[f"R[{time}]"]), f"{100 * true_settling(time):.1f}"]
                for time, text in printed.CUTOFF_SETTLING.items()
            ),
        ),
    }
    for name, point in {"partial": (0.05, 0.2), "total": (0.5, 1)}.items():
        ours = single_server(*point)
        made[name] = table(
            ["Measure", "From", "The study", "srn"],
            ([f"`{m}`", source, f"{value:.6f}", f"{ours[m]:.6f}"] for m, (source, value) in formulas(*point).items()),
        )
    return made


def figures() -> None:
    with figure("cutoff", 1, 2) as (left, right):
        chances = [k / 20 for k in range(1, 21)]
        left.plot(chances, [single_server(0.05, p)["sigma2"] for p in chances], label="srn")
        left.plot(chances, [formulas(0.05, p)["sigma2"][1] for p in chances], "--", label="eq. 23")
        left.set(title="Variance per failure, 0.05 failures a minute", xlabel="impact", ylabel="sigma2")
        rates = [10 ** (k / 6) for k in range(-12, 7)]
        right.semilogx(rates, [single_server(r, 1)["count_variance"] for r in rates], label="srn")
        right.semilogx(rates, [single_server(r, 1)["theorem9_variance"] for r in rates], "--", label="theorem 9")
        right.set(title="Variance per minute, impact 1", xlabel="failures per minute", ylabel="count_variance")
        left.legend()
        right.legend()
