"""Ma, Han and Trivedi: tables I and II, and the same with the fixed point converged."""

from . import printed
from .common import beside, figure, solve, table

# The study does not print its handoff rates. These are fitted to the composite column of its table II, one per load.
HELD = {
    8.4: 1.434281,
    9.6: 1.634223,
    10.8: 1.83394,
    12: 2.032876,
    13.2: 2.229726,
    14.4: 2.422137,
    15.6: 2.60685,
    16.8: 2.78282,
    18: 3.082331,
    19.2: 3.206098,
    20.4: 3.304193,
    21.6: 3.286191,
}
TABLES = {"I": ("Pd", printed.CHANNELS_TABLE_I, 1e-2), "II": ("Pb", printed.CHANNELS_TABLE_II, 1e-3)}
COLUMNS = {"composite": 0, "performability": 1, "aggregation": 3}  # of the printed tables


def held(name: str, load: float) -> dict[str, float]:
    return solve(f"channels/{name}", load=load, lambda_h=HELD[load])


def tables() -> dict[str, str]:
    made = {}
    for number, (measure, rows, unit) in TABLES.items():
        values, errors = [], []
        for load, texts in rows.items():
            exact, two_level, aggregated = (held(name, load)[measure] for name in COLUMNS)
            values.append([load, *beside(texts[0], exact), *beside(texts[1], two_level), *beside(texts[3], aggregated)])
            first, second = (two_level / exact - 1) / unit, (aggregated / exact - 1) / 1e-5
            errors.append([load, texts[2], f"{first:.4f}", texts[4], f"{second:.4f}"])
        made[number] = table(["`load`", *(c for n in COLUMNS for c in (f"{n.title()}, printed", "srn"))], values)
        made[f"{number} errors"] = table(
            ["`load`", f"Performability (× {unit}), printed", "srn", "Aggregation (× 0.00001), printed", "srn"], errors
        )
    lines = []
    for load, rate in HELD.items():
        ours, text = solve("channels/composite", load=load), printed.CHANNELS_TABLE_II[load][0]
        dropped = beside(printed.CHANNELS_TABLE_I[load][0], ours["Pd"])
        blocked = [*beside(text, ours["Pb"]), f"{ours['Pb'] / float(text) - 1:+.1%}"]
        lines.append([load, f"{rate:.6f}", f"{ours['handoff_rate']:.6f}", *dropped, *blocked])
    columns = ["`lambda_h` fitted", "converged", "`Pd` printed", "converged", "`Pb` printed", "converged", "Change"]
    made["converged"] = table(["`load`", *columns], lines)
    return made


def figures() -> None:
    loads = list(HELD)
    styles = {"composite": "C0-", "performability": "C1--", "aggregation": "C2:"}
    with figure("channels", 1, 2) as panels:
        for axes, (number, (measure, rows, _)) in zip(panels, TABLES.items(), strict=True):
            for name, style in styles.items():
                axes.semilogy(loads, [held(name, load)[measure] for load in loads], style, label=name, linewidth=2)
            marks = [(load, float(rows[load][column])) for load in loads for column in COLUMNS.values()]
            axes.semilogy(*zip(*marks, strict=True), "ko", fillstyle="none", label="printed")
            title = "Dropping" if measure == "Pd" else "Blocking"
            axes.set(title=f"{title} (table {number})", xlabel="load (erlangs)", ylabel=measure)
            axes.legend()
