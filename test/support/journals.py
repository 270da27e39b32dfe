"""A guarded robot in the simulator that keeps a journal."""

from support.stage import Stage, across, ahead, standing

from ccg_monitor.journal.recorder import Recorder
from ccg_monitor.sim.simulation import EPOCH


class Journaled(Stage):
    def __init__(self, folder, walls=(), robot="r17", values=None, **more):
        self.recorder, self.lines, self.snaps = None, [], []
        super().__init__(walls, values={"journal.directory": str(folder), "robot": robot, **(values or {})}, **more)
        self.recorder = Recorder(self.monitor, self.lines.append, lambda: self.snaps.append(self.robot.time))

    def run(self, seconds, driver):
        verdicts = []
        for _ in range(round(10 * seconds)):
            verdicts += super().run(0.1, driver).verdicts
            if self.recorder:
                self.recorder.verdict(EPOCH + self.robot.time, verdicts[-1])
        self.verdicts = verdicts
        return self

    def _obey(self, decision):
        if decision is not None and self.recorder:
            self.recorder.decision(EPOCH + self.robot.time, decision)
        super()._obey(decision)


def stop_at_a_wall(folder, waiting=11.0, **more):
    """Stand, drive at a wall until the guard has stopped the robot, and back away."""
    stage = Journaled(folder, across(2.0), **more).run(waiting, standing).run(6.0, ahead(0.7)).run(3.5, ahead(-0.3))
    stage.recorder.close()
    return stage
