"""Castel-Taleb, Ismael-Aouled and Pekergin: the three plots of the blocking probability and its bounds."""

from .common import figure, solve, table

FIGURES: dict[str, dict[str, float]] = {
    "1": {},
    "2": {"n": 27, "gamma": 1 / 600},
    "3": {"mu": 1 / 6, "gamma": 5 / 60, "tau": 1 / 120},
}
RATES = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50)
TABULATED = (2, 5, 10, 20, 50)
CURVES = {  # the file, the measure and the line's style
    "Lower bound": ("birth_death", "Tb_lower", "C2v-"),
    "Exact": ("composite", "Tb", "ko-"),
    "Reward model": ("reward_model", "Tb", "C1--"),
    "Product form": ("product_form", "Tb", "C0s-"),
    "Birth-death upper bound": ("birth_death", "Tb_upper", "C3^-"),
}


def point(number: str, rate: float) -> dict[str, float]:
    """The height of each curve of a figure at one arrival rate."""
    settings = {**FIGURES[number], "lambda": rate}
    return {
        curve: solve(f"erlang_loss/{name}", [measure], **settings)[measure]
        for curve, (name, measure, _) in CURVES.items()
    }


def tables() -> dict[str, str]:
    return {
        number: table(
            ["`lambda`", *CURVES], ([rate, *(f"{v:#.6g}" for v in point(number, rate).values())] for rate in TABULATED)
        )
        for number in FIGURES
    }


def figures() -> None:
    for number in FIGURES:
        points = [point(number, rate) for rate in RATES]
        with figure(f"erlang_loss_{number}", 1, 2) as (left, right):
            for curve, (_, _, style) in CURVES.items():
                left.plot(RATES, [p[curve] for p in points], style, label=curve, ms=4)
                right.semilogy(RATES, [1 - p[curve] for p in points], style, ms=4)
            left.set(title="Calls blocked", xlabel="lambda (calls per minute)", ylabel="Tb")
            right.set(title="Calls accepted", xlabel="lambda (calls per minute)", ylabel="1 − Tb")
            if min(p["Exact"] for p in points) < 0.01:
                left.set_yscale("log")
            right.set_ylim(max(right.get_ylim()[0], 1e-7), 2)  # 1 - Tb loses its digits further down
            left.legend(loc="lower right")
