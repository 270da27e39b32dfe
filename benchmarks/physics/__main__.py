"""The guard on robots that MuJoCo simulates, beside a careful driver and the approach rule.

    python -m benchmarks.physics [--runs 1100]       drives the runs that are not yet stored, and prints the tables
    python -m benchmarks.physics --trace 17          drives one run again, with a line per command
    python -m benchmarks.physics --animate 191 docs/images/physics.gif

After a change to the monitor, give --fresh. After a change to the benchmark, delete the folder of --out.
"""

from __future__ import annotations

import argparse
import math
import shutil
import time
from pathlib import Path

from benchmarks.physics.animation import animate
from benchmarks.physics.courses import read_fields
from benchmarks.physics.plant import Plant
from benchmarks.physics.results import GUARDS, Method, Results
from benchmarks.physics.robots import Command
from benchmarks.physics.runs import PUSHING, Case, run
from benchmarks.physics.tables import tables

ROOT = Path(__file__).resolve().parents[2]
BARN = ROOT.parent / "shared" / "scenes" / "barn.json"


def method(text: str) -> Method:
    return text if text in (*GUARDS, "careful", "hasty", "bring-up") else float(text)


def trace(results: Results, case: Case, how: Method, pushing: float) -> None:
    guarded = results.guarded(case, how) if how in GUARDS else None

    def watch(plant: Plant, asked: Command, sent: Command | None) -> None:
        x, y, yaw = plant.pose
        commands = ("  nothing  " if c is None else f"{c[0]:5.2f} {c[1]:5.2f}" for c in (asked, sent))
        print(
            f"{plant.time:5.2f} | {x:5.2f} {y:5.2f} {yaw:5.2f} | {plant.speed:5.2f} {plant.odometry_velocity[0]:6.2f} "
            f"| {plant.gap():.3f} | {' | '.join(commands)} |",
            f"{guarded.verdict.status.value} {guarded.verdict.cause} | {guarded.said}" if guarded else "",
        )

    print(case)
    print(" time |     x     y   yaw | speed wheels |   gap |       asked |        sent | verdict | guard")
    print(run(case, guarded, watch=watch, pushing=pushing) if guarded else results.drive(case, how, watch))


def drive_guarded(results: Results, cases: list[Case], minutes: float) -> list[Case]:
    """Return the runs that were done in time, and print those that went wrong."""
    for done, case in enumerate(cases):
        if time.process_time() > 60 * minutes and not results.has(case, "guard"):
            return cases[:done]
        outcome = results.outcome(case, "guard")
        impassable = case.kind == "field" and results.outcome(case, "careful").end != "arrived"
        if outcome.end == "contact" or (outcome.end == "stuck" and not impassable):
            print(f"{case}\n    {outcome}", flush=True)
    return cases


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=1100, help="every eleventh is a sudden slip")
    parser.add_argument("--minutes", type=float, default=math.inf, help="of processor time for guarded runs")
    parser.add_argument("--only", choices=("guard", "baselines"))
    parser.add_argument("--fields", type=Path, default=BARN if BARN.exists() else None, help="a JSON file of posts")
    parser.add_argument("--generated", action="store_true", help="generate the fields, even if there is a file")
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "physics")
    parser.add_argument("--fresh", action="store_true", help="forget the guard's runs and models first")
    parser.add_argument("--trace", type=int, metavar="RUN")
    parser.add_argument(
        "--method",
        type=method,
        default="guard",
        help="to trace: declared, cold, careful, hasty, bring-up or a look-ahead",
    )
    parser.add_argument("--push", type=float, default=PUSHING, help="seconds at the obstacle in a trace of the guard")
    parser.add_argument("--animate", nargs=2, metavar=("RUN", "GIF"), help="always in a generated field")
    options = parser.parse_args()
    fields = read_fields(options.fields) if options.fields and not (options.generated or options.animate) else []
    folder = options.out / (options.fields.stem if fields else "generated")
    if options.fresh and (folder / "guard").exists():
        shutil.rmtree(folder / "guard")
    results = Results(folder)
    if options.animate:
        case = Case(int(options.animate[0]))
        print(case, animate(case, results.model(case), Path(options.animate[1])), sep="\n")
    elif options.trace is not None:
        trace(results, Case(options.trace, fields), options.method, options.push)
    else:
        cases = [Case(number, fields) for number in range(options.runs)]
        if options.only != "baselines":
            cases = drive_guarded(results, cases, options.minutes)
        if options.only != "guard":
            print("", *tables(results, cases, guard=options.only is None), sep="\n")
        print(f"({len(cases)} runs, fields: {folder.name}; {time.process_time():.0f} s of processor time)")


if __name__ == "__main__":
    main()
