"""Whether ten times the rows cost the table reader about ten times the time."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import at_most, seconds
from daq.tables.lifetimes import read_lifetimes
from daq.tables.series import read_series
from daq.tables.sweeps import read_sweeps

TABLES = {
    read_series: ("cell,time_h,pce", lambda n: f"c{n % 60},{n // 60},{20 - n * 1e-6:.4f}"),
    read_sweeps: ("cell,V,I (mA)", lambda n: f"c{n // 100},{n % 100 / 80},{n % 100 / 20 - 4:.4f}"),
    read_lifetimes: ("time_h,failed", lambda n: f"{1 + n * 0.37:.2f},{n % 2}"),
}

if __name__ == "__main__":
    with TemporaryDirectory() as name:
        for read, (header, row) in TABLES.items():
            paths = [Path(name) / f"{rows}.csv" for rows in (50_000, 500_000)]
            for path in paths:
                path.write_text("\n".join([header, *map(row, range(int(path.stem)))]))
            small_s, large_s = seconds(*(lambda path=path, read=read: read(path) for path in paths), rounds=3)
            at_most(f"{read.__name__}, 500,000 rows over 50,000", large_s / small_s, 15)
