"""A twin under a real controller, one period at a time, with hands on both."""

from contextlib import contextmanager

from controller.controller import Controller
from twin.plantfile import built_in_text, parse_plant, with_control
from twin.simulator import Twin


def edited(name="workshop", *pairs, **control):
    """A built-in plant with some of its text replaced, solved by the dynamic programme."""
    text = built_in_text(name)
    for old, new in pairs:
        assert old in text, old
        text = text.replace(old, new)
    return with_control(parse_plant(text), **({"solver": "dp"} | control))


class Loop:
    def __init__(self, controller, twin):
        self.controller, self.twin = controller, twin
        self.cell = next(iter(twin.cells.values()))
        self.samples, self.decisions = [], []

    def run(self, periods, measure=None):
        """`measure` gives the values to replace in a sample. Returns the first cell's decision."""
        for _ in range(periods):
            sample = self.twin.read()
            seen = sample | (measure(sample) if measure else {})
            decisions = self.controller.decide(dict.fromkeys(self.twin.cells, seen), 60)
            for name, decision in decisions.items():
                self.twin.cells[name].handover.offer(decision.command)
            self.samples.append(sample)
            self.decisions.append(decisions[self.cell.name])
            self.twin.advance()
        return self.decisions[-1]

    def column(self, key):
        return [sample[f"Cell1.{key}"] for sample in self.samples]

    def reported(self, key):
        return self.decisions[-1].report[f"Cell1.Controller.{key}"]

    @property
    def overruled(self):
        return sum(drive.held_periods for drive in self.cell.drives.values())


@contextmanager
def closed_loop(plant, actual=None):
    with Controller(plant) as controller:
        yield Loop(controller, Twin(actual or plant))
