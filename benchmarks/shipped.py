"""What users meet first: the first large solve, and the models that ship."""

import tempfile

from timing import NETS, ROOT, heading, row, srn

MODELS = ROOT / "models"


def first_solve() -> None:
    heading("kanban n=3", "Seconds")
    with tempfile.TemporaryDirectory() as cache:
        for title in ("with an empty cache", "the next time"):
            run = srn("solve", NETS / "kanban.srn", "--set=n=3", environment={"SRN_CACHE_DIR": cache})
            row(title, f"{run.seconds:.2f}")


def models() -> None:
    seconds = {path.relative_to(MODELS): srn("solve", path, repeats=3).seconds for path in MODELS.glob("*/*.srn")}
    heading("Model", "Seconds", "Times the quickest")
    for name in sorted(seconds, key=seconds.__getitem__):
        row(name, f"{seconds[name]:.2f}", f"{seconds[name] / min(seconds.values()):.1f}")
    cell = MODELS / "channels" / "composite.srn"
    one, hundred = srn("solve", cell, repeats=3), srn("sweep", cell, "--over=load=2.2:22:0.2", repeats=3)
    print(f"\nA sweep of channels/composite.srn over 100 loads: {hundred.seconds:.2f} s, as long as", end=" ")
    print(f"{hundred.seconds / one.seconds:.1f} solves.")
    large = srn("solve", MODELS / "tdma" / "composite.srn", "--set=Nb=40", "--set=M=32", "--set=lambda1=400")
    print(f"tdma/composite.srn at Nb=40, M=32, lambda1=400: {large.seconds:.1f} s.")
