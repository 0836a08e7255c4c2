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
from identify_long import write_export

WEEK, MOST_S, MOST_MB, LINEAR = 604_800, 60, 1000, 1.25
READ = """
import pathlib, sys
from twin.records.read import list_columns, read_record
from twin.records.record import Column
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
