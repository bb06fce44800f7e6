"""Lee, Suh and Lee: tables 1 and 2."""

from . import printed
from .common import beside, figure, like, solve, table

PRINTED_RATES = {"lambda_T": 9.08e-4, "lambda_S": 1.83e-4}


def tables() -> dict[str, str]:
    ours, literal = solve("tdx10/network"), solve("tdx10/network", **PRINTED_RATES)
    return {
        "1": table(
            ["`i`, `j`", "`P` printed", "srn", "srn, printed rates", "`BP` printed", "srn"],
            (
                [
                    f"{i}, {j}",
                    *beside(p, ours[f"P[{i},{j}]"]),
                    like(p, literal[f"P[{i},{j}]"]),
                    *beside(bp, ours[f"BP[{i},{j}]"]),
                ]
                for (i, j), (p, bp) in printed.TDX10_TABLE_1.items()
            ),
        ),
        "AVBP": table(
            ["Printed", "`AVBP`", "`AVBP_operable`", "`AVBP`, printed rates"],
            [[printed.TDX10_AVBP, *(f"{v:.6f}" for v in (ours["AVBP"], ours["AVBP_operable"], literal["AVBP"]))]],
        ),
        "2": table(
            ["`n`", "`d`", "`AVBP` in %, printed", "srn"],
            (
                [n, d, text, f"{100 * solve('tdx10/network', n=n, d=d)['AVBP']:.4f}"]
                for (n, d), text in printed.TDX10_TABLE_2.items()
            ),
        ),
    }


def figures() -> None:
    loads = range(500, 1501, 25)
    points = [solve("tdx10/network", T=load) for load in loads]
    with figure("tdx10") as (axes,):
        axes.semilogy(loads, [p["AVBP"] for p in points], label="AVBP, with failures")
        axes.semilogy(loads, [p["BP[2,3]"] for p in points], "--", label="BP[2,3], nothing failed")
        axes.set(xlabel="T (erlangs offered)", ylabel="blocking probability", ylim=(1e-12, 2))
        axes.legend()
