"""Small synthetic outage logs, and studies on them."""

import numpy as np
import pandas as pd

import simhub
from simhub.core.metrics import REPLICATION_METRICS
from simhub.study.study import cases_of
from tests.worlds import LINE, simulate

# A storm closes H and then K in August, and three lone outages happen at other times.
LOG = """site,start,end,event
A,2020-02-01,2020-02-03,
H,2020-08-10,2020-08-13,Ida
K,2020-08-12,2020-08-16,Ida
H,2021-03-01,2021-03-02,
A,2021-11-05,2021-11-08,
"""


def log_text(rows, first="2020-01-01"):
    """Each row has a site, the days from `first` to its start, its length in days, and its event."""

    def date(days):
        return (pd.Timestamp(first) + pd.Timedelta(days=days)).strftime("%Y-%m-%d %H:%M")

    lines = (f"{site},{date(day)},{date(day + days)},{event}\n" for site, day, days, event in rows)
    return "site,start,end,event\n" + "".join(lines)


def log_study(folder, log=LOG, history=None, designs=None, network=LINE, **tables):
    (folder / "log.csv").write_text(log, encoding="utf-8")
    history = {"file": "log.csv", "from": "2020-01-01", "to": "2022-01-01"} | (history or {})
    history = {key: value for key, value in history.items() if value is not None}
    return simhub.Study({"history": history, **tables}, network=network, designs=designs, folder=folder)


def log_case(*arguments, **tables):
    return cases_of(log_study(*arguments, **tables))[0]


def block_of(world, designs, count):
    rows = {name: simulate(world, design, count, "compiled") for name, design in designs.items()}
    return {
        name: np.column_stack([own[metric] for metric in REPLICATION_METRICS]) for name, own in rows.items()
    }
