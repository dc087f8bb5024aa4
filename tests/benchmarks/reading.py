"""Reading a million rows, beside pandas with its dates parsed. Each runs in a fresh process."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROWS = 1_000_000
EUROPEAN = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
FILES = {
    "plain.csv": "CSV",
    "gaps.csv": "CSV with a title, a text column and gaps",
    "zoned.csv": "CSV with time zones",
    "european.csv": "CSV with `31.12.2020 14:30;1,5`",
    "plain.parquet": "Parquet",
    "zoned.parquet": "Parquet with a time zone and a text column",
}


def write_files(folder):
    dates = pd.date_range("2020", periods=ROWS, freq="min", name="date")
    values = np.random.default_rng(0).normal(100, 10, ROWS).round(4)
    frame = pd.DataFrame({"y": values}, dates)
    frame.to_csv(folder / "plain.csv")
    gaps = frame.where(frame > 80).assign(site="north").to_csv(na_rep="NA")
    (folder / "gaps.csv").write_text("Readings by the minute\n" + gaps)
    frame.tz_localize("UTC").to_csv(folder / "zoned.csv")
    frame.to_csv(folder / "european.csv", **EUROPEAN)
    frame.reset_index().to_parquet(folder / "plain.parquet")
    zoned = frame.tz_localize("UTC").tz_convert("Europe/Berlin").assign(site="north")
    zoned.reset_index().to_parquet(folder / "zoned.parquet")


def by_pandas(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path).set_index("date")
    options = {"european": EUROPEAN, "gaps": {"skiprows": 1}}.get(path.stem, {})
    return pd.read_csv(path, index_col="date", parse_dates=True, **options)


def peak_megabytes():
    """On Linux, ``ru_maxrss`` starts from that of the parent process."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure(reader, path):
    """Print the least CPU seconds of three reads, and how far the first raised the peak memory."""
    import pyarrow.dataset  # noqa: F401  (imports are not timed)

    import bayes_ss.reading.table

    read = bayes_ss.read_series if reader == "ours" else by_pandas
    before = peak_megabytes()
    seconds = []
    peaks = []
    for _ in range(3):
        began = time.process_time()
        assert len(read(path)) == ROWS
        seconds.append(time.process_time() - began)
        peaks.append(peak_megabytes() - before)
    print(min(seconds), peaks[0])


def measured(reader, path):
    command = [sys.executable, "-m", "tests.benchmarks.reading", reader, str(path)]
    return map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())


def report():
    print("\n| a million rows | `read_series` | pandas | ratio |\n|" + " --- |" * 4)
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        for name, title in FILES.items():
            ours, our_memory = measured("ours", Path(folder, name))
            theirs, their_memory = measured("pandas", Path(folder, name))
            print(
                f"| {title} | {ours:.2f} s, {our_memory:.0f} MB | {theirs:.2f} s, "
                f"{their_memory:.0f} MB | {ours / theirs:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1], Path(sys.argv[2]))
    else:
        report()
