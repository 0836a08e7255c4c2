"""Time and memory of the reader, `identify` and `calibrate` on long records at 1 Hz.

python benchmarks/long_records.py [--weeks 1 10] [--only read identify calibrate]

Exits with 1 if a week takes over a minute or 1 GB, or a longer record over 1.25 times as much
for each week as the shortest. Ten weeks need 2 GB of disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from calibration_records import noisy, other_workshop, record
from scipy.signal import lfilter

DAY = 86_400
WEEK, MOST_S, MOST_MB, LINEAR = 7 * DAY, 60, 1000, 1.25
READ = """
import pathlib, sys
from twin.records.read import list_columns, read_record
from twin.records.options import Column
path = pathlib.Path(sys.argv[1])
read_record(path, [Column(name) for name in list_columns(path)])
"""
COMMANDS = {
    "read export": ["-c", READ, "export.csv"],
    "read trace": ["-c", READ, "trace.csv"],
    "identify": [
        *("-m", "linetwin", "identify", "export.csv", "--input", "Level", "--output", "Power"),
        *("--plant", "workshop", "--for", "Pump", "--report", "identify.html"),
    ],
    "calibrate": ["-m", "linetwin", "calibrate", "workshop", "trace.csv", "--report", "fit.html"],
}


def write_export(path: Path, days: int) -> None:
    """A pump with a delay of 2 s, a lag of 4.48 s, noise, and one Bad cell in 10,000."""
    random = np.random.default_rng(0)
    state = np.zeros(3)
    with path.open("w") as file:
        file.write("Time,Level,Power\n")
        for day in range(days):
            index = np.repeat(random.integers(0, 4, DAY), random.integers(3, 60, DAY))[:DAY]
            static_kw = np.array([0.05, 0.5, 0.8, 1.2])[index]
            kw, state = lfilter([0, 0, 0, 0.2], [1, -0.8], static_kw, zi=state)
            cells = np.char.mod("%.4f", kw + random.normal(0, 0.02, DAY))
            cells[random.random(DAY) < 1e-4] = "Bad"
            times = np.datetime64("2026-01-05T00:00:00") + np.arange(day * DAY, (day + 1) * DAY)
            rows = zip(times.astype(str), np.array([0, 100, 120, 140])[index], cells, strict=True)
            file.writelines(f"{at},{level},{cell}\n" for at, level, cell in rows)


def write_trace(folder: Path, rows: int) -> None:
    """Two noisy hours of a twin, repeated, with a gap of a few rows at each seam."""
    source = record(other_workshop(folder / "actual.toml"), folder)
    header = source.read_text().partition("\n")[0]
    true = np.genfromtxt(source, delimiter=",", skip_header=1).T
    signals = noisy(dict(zip(header.split(","), true, strict=True)), seed=0)
    table = np.column_stack(list(signals.values())[1:]).tolist()
    lines = [",".join(f"{value:.10g}" for value in row) for row in table]
    repeat = 28 * (len(lines) // 28 + 1)  # whole cycles of the machines
    with (folder / "trace.csv").open("w") as file:
        file.write(header + "\n")
        file.writelines(
            f"{k},{lines[k % repeat]}\n" for k in range(rows) if k % repeat < len(lines)
        )


def measure(arguments: list[str], folder: Path) -> tuple[float, float]:
    """Seconds and peak MB of one process."""
    started = time.monotonic()
    with subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.monotonic() - started, peak_bytes / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, nargs="+", default=[1, 10])
    steps = ["read", "identify", "calibrate"]
    parser.add_argument("--only", nargs="+", choices=steps, default=steps)
    options = parser.parse_args()
    chosen = {name: line for name, line in COMMANDS.items() if name.split()[0] in options.only}
    allowed, missed = dict.fromkeys(chosen, (MOST_S, MOST_MB)), False
    for weeks in sorted(options.weeks):
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            write_export(folder / "export.csv", 7 * weeks)
            write_trace(folder, weeks * WEEK)
            for name, arguments in chosen.items():
                took_s, peak_mb = measure(arguments, folder)
                is_met = took_s <= weeks * allowed[name][0] and peak_mb <= weeks * allowed[name][1]
                if weeks == min(options.weeks):
                    allowed[name] = LINEAR * took_s / weeks, LINEAR * peak_mb / weeks
                missed |= not is_met
                verdict = "met" if is_met else "MISSED"
                print(f"{name:12}{weeks:3} weeks {took_s:7.1f} s {peak_mb:6.0f} MB  {verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
