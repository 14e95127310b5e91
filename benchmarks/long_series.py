"""Forecast weekly, daily and hourly series, beside statsforecast's MSTL and Prophet.

    python benchmarks/long_series.py PATH [--methods NAME ...] [--collections NAME ...]
                                          [--every K] [--jobs N] [--scores FILE]

PATH is a file of windows, such as long_series.csv.gz, or a folder with the M4 competition's
Hourly-train, Hourly-test, Weekly-train and Weekly-test, each as .csv or .csv.gz.

A file has a row for each window: collection, series, start, freq, horizon, season, and values
separated by spaces. The last `horizon` values are held out, and nan is a gap. Errors are scaled
by the mean absolute difference at lag `season` in the rest. Seconds are processor time for a
series, after a first call that is not timed. A series on which a method fails is counted,
and left out of that method's means.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import machine, show
from long_methods import METHODS, available
from scoring import attempt, means, measures
from threadpoolctl import threadpool_limits

# The frequency, and the lag that scales the errors. The series have no dates of their own.
M4 = {"Hourly": ("h", 24), "Weekly": ("W-SUN", 1)}
M4_START = "1970-01-04"
M4_NOTE = "M4's 1st, 7th, 13th... series guided AutoKriging's design, so they are left out."


class Window(NamedTuple):
    name: str
    past: pd.Series
    future: np.ndarray
    season: int


def dated(values, start, freq):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq))


def read_windows(path):
    """The windows of each collection."""
    collections = {}
    for row in pd.read_csv(path).itertuples():
        past, future = np.split(np.array(row.values.split(), float), [-row.horizon])
        window = Window(row.series, dated(past, row.start, row.freq), future, row.season)
        collections.setdefault(row.collection, []).append(window)
    return collections


def read_m4_file(folder, name):
    """Each series by its name. The file pads the shorter ones with empty fields."""
    for path in (folder / f"{name}.csv", folder / f"{name}.csv.gz"):
        if path.exists():
            rows = pd.read_csv(path, index_col=0).astype(float).iterrows()
            return {key: row.loc[: row.last_valid_index()].to_numpy() for key, row in rows}
    sys.exit(f"{folder} has neither {name}.csv nor {name}.csv.gz. Copy it there from M4's files.")


def read_m4(folder):
    """The hourly and the weekly series, without the 1st, 7th, 13th... of each."""
    collections = {}
    for kind, (freq, season) in M4.items():
        train, test = (read_m4_file(folder, f"{kind}-{part}") for part in ("train", "test"))
        collections[kind.lower()] = [
            Window(name, dated(past, M4_START, freq), test[name], season)
            for i, (name, past) in enumerate(train.items())
            if i % 6
        ]
    return collections


def processor_time():
    """With that of finished child processes, since Prophet fits in one."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def scored(method, window):
    """A row of scores. The error or the first warning is kept as `note`."""
    horizon, start = len(window.future), processor_time()
    forecast, error, caught = attempt(partial(METHODS[method], window.past, horizon), horizon)
    seconds = processor_time() - start
    if error:
        print(f"{method} failed on {window.name}: {error!r}", file=sys.stderr)
    return {
        "series": window.name,
        **measures(window.past, window.future, window.season, forecast),
        "seconds": seconds,
        "warned": bool(caught),
        "note": str(error or (caught[0].message if caught else "")),
    }


def warm_up(method, window):
    """Get imports and compilation out of the way, and keep this process to one thread."""
    attempt(partial(METHODS[method], window.past, 1), 1)
    threadpool_limits(1)


def run(method, collections, jobs):
    """Print the method's table, and return its scores with a row per series."""
    first = next(iter(collections.values()))[0]
    rows, frames = [], []
    with ProcessPoolExecutor(jobs, initializer=warm_up, initargs=(method, first)) as pool:
        for name, windows in collections.items():
            scores = pd.DataFrame(pool.map(partial(scored, method), windows))
            seconds = round(scores["seconds"].mean(), 3)
            rows.append(
                {"collection": name, "series": len(scores), **means(scores), "seconds": seconds}
            )
            frames.append(scores.assign(method=method, collection=name))
    show(method, pd.DataFrame(rows))
    return pd.concat(frames)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", type=Path, help="a file of windows, or the folder of M4's files")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--collections", nargs="+", help="by default all; M4 has hourly and weekly")
    parser.add_argument("--every", type=int, default=1, help="use every K-th series")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--scores", type=Path, help="write each series' scores to this CSV file")
    options = parser.parse_args()
    is_m4 = options.path.is_dir()
    found = read_m4(options.path) if is_m4 else read_windows(options.path)
    names = options.collections or list(found)
    if not set(names) <= set(found):
        parser.error(f"--collections must be among {', '.join(found)}")
    collections = {name: found[name][:: options.every] for name in names}
    print(machine())
    if is_m4:
        print(M4_NOTE)
    scores = [run(method, collections, options.jobs) for method in available(options.methods)]
    if options.scores and scores:
        pd.concat(scores).to_csv(options.scores, index=False)


if __name__ == "__main__":
    main()
