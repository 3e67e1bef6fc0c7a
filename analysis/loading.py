"""How long a long table takes to load, beside pandas.read_csv, and how time and memory grow with its rows.

Each figure is the least CPU time of five, in a fresh process that has made its imports. Loading includes
hashing the file, matching it to the sites, and building both matrices.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import simhub
from analysis.common import print_table

# Sites, and how the file is written. Every pair has a row.
TABLES = [
    (316, {}),
    (1000, {}),
    (1000, {"sep": ";", "decimal": ","}),
    (3162, {}),
]


def write_tables(folder, size, style):
    random = np.random.default_rng(0)
    ids = np.array([f"S{number:04}" for number in range(size)], dtype=object)
    pairs = random.permutation(size * size)
    flows = {
        "origin": ids[pairs // size],
        "destination": ids[pairs % size],
        "flow": random.uniform(0, 500, len(pairs)).round(2),
    }
    pd.DataFrame(flows).to_csv(folder / "flows.csv", index=False, **style)
    pd.DataFrame({"site": ids, "x": random.random(size), "y": random.random(size)}).to_csv(
        folder / "sites.csv", index=False
    )


def least_times(*works, repeats=5):
    """They take turns, so that a busy moment on the machine falls on both."""
    times = np.empty((repeats, len(works)))
    for repeat, at in np.ndindex(times.shape):
        start = time.process_time()
        works[at]()
        times[repeat, at] = time.process_time() - start
    return times.min(axis=0)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(folder, style):
    def load():
        return simhub.Study({"network": {"flows": "flows.csv", "sites": "sites.csv"}}, folder=folder).network

    simhub.build_network(pd.DataFrame([[1.0]]), [[0.0]])  # for its imports
    before = peak_megabytes()
    load()
    memory = peak_megabytes() - before
    return *least_times(load, lambda: pd.read_csv(folder / "flows.csv", **style)), memory


def in_fresh_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def rows():
    for size, style in TABLES:
        with tempfile.TemporaryDirectory() as folder:
            in_fresh_process(write_tables, Path(folder), size, style)
            ours, theirs, memory = in_fresh_process(measure, Path(folder), style)
        form = "decimal commas" if style else "plain"
        yield (
            f"{size * size:,}",
            form,
            f"{ours:.3f}",
            f"{theirs:.3f}",
            f"{ours / theirs:.1f}",
            f"{memory:.0f}",
        )


if __name__ == "__main__":
    print_table(("Rows", "Form", "simhub, s", "read_csv, s", "Ratio", "Memory, MB"), rows())
