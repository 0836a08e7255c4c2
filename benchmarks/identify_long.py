"""Time and memory of `identify` on a long export at 1 Hz. Exits with 1 if a target is missed.

python benchmarks/identify_long.py [--weeks 10]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

DAY = 86_400
MOST_S, MOST_MB = 60, 1000  # for each week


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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=1)
    weeks = parser.parse_args().weeks
    with tempfile.TemporaryDirectory() as folder:
        write_export(Path(folder, "export.csv"), 7 * weeks)
        command = [sys.executable, "-m", "linetwin", "identify", "export.csv", "--json"]
        command += ["--input", "Level", "--output", "Power", "--report", "fit.html"]
        command += ["--plant", "workshop", "--for", "Pump"]
        started = time.monotonic()
        done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
        took_s = time.monotonic() - started
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    found = json.loads(done.stdout)
    print({key: found[key] for key in ("order", "delay_s", "time_constants_s", "rmse", "plant")})
    print(f"{7 * weeks * DAY:,} rows: {took_s:.1f} s, {peak_mb:.0f} MB")
    return int(took_s > MOST_S * weeks or peak_mb > MOST_MB * weeks)


if __name__ == "__main__":
    sys.exit(main())
