"""Cao, Sun and Trivedi: tables 4 to 6, figures 4 and 5, and the optimisation of section 5.4."""

from functools import cache

from . import printed
from .common import beside, figure, model, solve, table

TABLES = {  # the parameter that varies, the measure, and the printed rows
    "4": ("Nb", "unavailability", printed.TDMA_TABLE_4),
    "5": ("lambda1", "Pb", printed.TDMA_TABLE_5),
    "6": ("lambda1", "Pd", printed.TDMA_TABLE_6),
}
LIMITS = {"Pb": 0.003, "Pd": 0.002}
REPEATERS, GUARDS = range(8, 11), range(9)
TITLES = {"Pb": "New calls blocked", "Pd": "Handoffs dropped"}


def row(number: str, value: int, aps: bool) -> tuple[float, float, float]:
    """The composite model, the hierarchical one, and their difference in percent."""
    parameter, measure, _ = TABLES[number]
    exact, approximate = (
        solve(f"tdma/{name}", **{parameter: value}, aps=aps)[measure] for name in ("composite", "hierarchical")
    )
    return exact, approximate, 100 * (approximate / exact - 1)


@cache
def optima() -> dict[tuple[int, int], dict[str, float]]:
    """The measures at each best (Nb, g)."""
    where = [f"{measure} <= {limit}" for measure, limit in LIMITS.items()]
    cell = model("tdma/hierarchical").set(aps=True)
    found = cell.optimize(minimize="Nb", over={"Nb": REPEATERS, "g": GUARDS}, where=where)
    return {
        (point.parameters["Nb"], point.parameters["g"]): {measure: float(point.measures[measure]) for measure in LIMITS}
        for point in found.best
    }


def tables() -> dict[str, str]:
    made = {}
    for number, (parameter, _, rows) in TABLES.items():
        lines = []
        for (value, aps), texts in rows.items():
            exact, approximate, difference = row(number, value, aps)
            cells = [*beside(texts[0], exact), *beside(texts[1], approximate), texts[2], f"{difference:+z.4f}"]
            lines.append([value, "yes" if aps else "no", *cells])
        columns = ["Composite, printed", "srn", "Hierarchical, printed", "srn", "Difference in %, printed", "srn"]
        made[number] = table([f"`{parameter}`", "`aps`", *columns], lines)
    made["optima"] = table(
        ["`Nb`, `g` printed", "srn", "`Pb`", "`Pd`"],
        (
            [text, point, f"{measures['Pb']:.6f}", f"{measures['Pd']:.6f}"]
            for text, (point, measures) in zip(printed.TDMA_OPTIMA, sorted(optima().items()), strict=True)
        ),
    )
    return made


def figures() -> None:
    rates = range(10, 41, 2)
    with figure("tdma_4", 2, 2) as panels:
        for aps, style, label in (False, "o-", "without switching"), (True, "s--", "with switching"):
            points = [solve("tdma/hierarchical", lambda1=rate, aps=aps) for rate in rates]
            for measure, level, share in ("Pb", *panels[:2]), ("Pd", *panels[2:]):
                level.semilogy(rates, [p[measure] for p in points], style, label=label, ms=4)
                level.set(title=TITLES[measure], ylabel=measure)
                share.plot(rates, [100 * p["unavailability"] / p[measure] for p in points], style, label=label, ms=4)
                share.set(title=f"Share of {measure} due to outages", ylabel=f"unavailability / {measure} (%)")
        for axes in panels:
            axes.set_xlabel("lambda1 (new calls per minute)")
            axes.legend()

    with figure("tdma_5", 1, 2) as panels:
        for axes, (measure, limit) in zip(panels, LIMITS.items(), strict=True):
            for repeaters, style in zip(REPEATERS, ("o-", "s-", "^-"), strict=True):
                values = [solve("tdma/hierarchical", Nb=repeaters, g=g, aps=True)[measure] for g in GUARDS]
                axes.semilogy(GUARDS, values, style, label=f"Nb = {repeaters}", ms=4)
            axes.axhline(limit, color="black", linestyle=":", label="limit")
            axes.set(title=TITLES[measure], xlabel="g (guard channels)", ylabel=measure, ylim=(7e-4, 0.1))
        panels[1].legend()
