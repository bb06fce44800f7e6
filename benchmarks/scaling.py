"""How the cost grows with the size of the net, and how near the sweeps come to the memory's speed."""

import json
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from timing import NETS, heading, python, row, srn


def _best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def _profile(cards: int) -> dict[str, float]:
    """Runs in a process of its own, and reaches into srn to time its parts."""
    import srn as engine
    from srn.markov.steady.gauss_seidel import GaussSeidel

    model, began = engine.load(NETS / "kanban.srn").set(n=cards), time.perf_counter()
    rates = model.chain()._space.rates
    exploring = time.perf_counter() - began
    step, flows, values = GaussSeidel(rates), np.ones(rates.size), np.empty(rates.size)
    moved = sum(array.nbytes for array in (*rates.arrays, step.exit, flows, flows, values))
    sweep = _best_seconds(lambda: step.sweep(flows, values))
    return {"markings": rates.size, "arcs": rates.arcs, "exploring": exploring, "sweep": sweep, "bytes": moved}


def kanban_sizes() -> None:
    heading("kanban n", "Markings", "Arcs", "Exploring, ns an arc", "A sweep, ns an arc", "Solve", "Bytes a marking")
    for cards in (4, 5, 6):
        parts = json.loads(python(__file__, cards).output)
        whole = srn("solve", NETS / "kanban.srn", f"--set=n={cards}")
        per_arc = [
            f"{parts[part] / parts['arcs'] * 1e9:.{digits}f}" for part, digits in (("exploring", 0), ("sweep", 2))
        ]
        memory = f"{whole.megabytes * 2**20 / parts['markings']:.0f}"
        row(cards, f"{parts['markings']:,}", f"{parts['arcs']:,}", *per_arc, f"{whole.seconds:.1f} s", memory)


def bandwidth() -> None:
    parts = json.loads(python(__file__, 6).output)
    source, target = np.ones(1 << 26), np.ones(1 << 26)
    heading("On one core", "GB a second")
    row(
        "Adding one array of 512 MB to another",
        f"{3 * source.nbytes / _best_seconds(lambda: np.add(target, source, target)) / 1e9:.1f}",
    )
    row("Reading one", f"{source.nbytes / _best_seconds(source.max) / 1e9:.1f}")
    row("A sweep of kanban n=6", f"{parts['bytes'] / parts['sweep'] / 1e9:.1f}")


def sensitivity() -> None:
    """The kanban net with each of its 16 rates a parameter, and a factor for the speed of each cell."""
    text = (NETS / "kanban.srn").read_text().replace("let ", "param ").replace("rate 0.3", "rate retry_rate[i]")
    text = re.sub(r"rate (\w+_rate\[i\])", r"rate speed[i] * \1", text)
    text = re.sub(r"timed (\w+)(:.*rate )([.\d]+)", r"param \1_rate = \3  timed \1\2\1_rate", text)
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "kanban.srn")
        model.write_text(f"{text}param retry_rate = [0.3, 0.3, 0.3, 0.3]  param speed = [1, 1, 1, 1]")
        plain, all_of_them = srn("solve", model, repeats=3), srn("sensitivity", model, "--json", repeats=3)
    count = len(json.loads(all_of_them.output)["sensitivities"]["parts_rate"])
    print(f"kanban n=4: a solve {plain.seconds:.2f} s; {count} derivatives {all_of_them.seconds:.2f} s,", end=" ")
    print(f"as long as {all_of_them.seconds / plain.seconds:.1f} solves.")


def largest() -> None:
    run = srn("solve", NETS / "kanban.srn", "--set=n=7")
    print(f"kanban n=7: {run.seconds:.0f} s, {run.megabytes * 2**20 / 1e9:.2f} GB\n\n{run.output}")


if __name__ == "__main__":
    print(json.dumps(_profile(int(sys.argv[1]))))
