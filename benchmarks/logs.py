"""Coverage and width of the tubes on recorded robots: the audited ones, and those published under two policies.

python benchmarks/logs.py FOLDER

FOLDER holds the logs that docs/results.md credits, under the names below. Those that it lacks are left out.
"""

import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


from ccg_monitor.config.file import load_parameters
from ccg_monitor.paper.common import table
from ccg_monitor.replay.options import Options
from ccg_monitor.replay.run import replay_log

PX4 = Path(__file__).resolve().parents[1] / "config" / "px4_multicopter.yaml"
TANKS = "model=linear state.fields=[yEst] input.fields=[uEst] period=4 horizon=20 window=1200 state.timeout=12"
LOGS = {
    "turtlebot3": (None, ""),
    "neato-gazebo": (None, ""),
    "small-robot-ros1": (None, ""),
    "f1tenth": (None, ""),
    "jetracer": (None, ""),
    "px4-quadrotor/motor_failure.ulg": (PX4, ""),
    "cascaded-tanks": (None, TANKS),
}


def summary(log, file, settings, policy):
    parameters = load_parameters(file, [*settings.split(), f"future.policy={policy}"])
    with tempfile.TemporaryDirectory() as out:
        return replay_log(log, Path(out), Options(parameters, report=False))


def figures(counts, ending=""):
    """The coverage, and the half-width of the widest state."""
    covered, checked = counts[f"covered{ending}"], counts[f"checked{ending}"]
    return [f"{covered}/{checked} {covered / checked:.3f}", f"{max(counts['half_width']):.3g}"]


def margin(counts):
    return f"{counts['projection_margin']:.3g}" if counts["projection_margin"] else ""


def main(folder):
    rows = []
    for name, (file, settings) in LOGS.items():
        if (folder / name).exists():
            hold, learned = (summary(folder / name, file, settings, policy) for policy in ("hold", "learned"))
            audited = [*figures(hold["audit"], "_moving"), margin(hold["audit"])]
            published = [*figures(hold["published"]), *figures(learned["published"]), margin(learned["published"])]
            rows.append([name.partition("/")[0], *audited, *published])
    print(table(["Log", "Audit", "width", "margin", "hold", "width", "learned", "width", "margin"], rows))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
