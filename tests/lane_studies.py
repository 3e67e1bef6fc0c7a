"""The lane study that can be worked by hand: A sends 10 to B, and K sends 4 to B."""

import pandas as pd

import simhub

LANES = "from,to,capacity,cost\nA,H,12,1\nH,B,12,1\nA,K,10,2\nK,B,10,2\n"
# H is reached through the passage P, on the line L.
NAMED = (
    "from,to,capacity,cost,line,via,detour_cost\nA,H,12,1,L,P,1.5\nH,B,12,1,M,,\nA,K,10,2,,,\nK,B,10,2,,,\n"
)


def study(folder, lanes=LANES, flows="origin,destination,flow\nA,B,10\nK,B,4\n", **tables):
    """It has no table of sites and no costs but the lanes'."""
    (folder / "lanes.csv").write_text(lanes, encoding="utf-8")
    (folder / "flows.csv").write_text(flows, encoding="utf-8")
    own = {
        "network": {"flows": "flows.csv"},
        "cost": {"penalty_per_unit": 100},
        "hub": {"handling_cost": 0.5},
        "designs": {"today": {"lanes": "lanes.csv"}},
        "simulation": {"horizon": 10, "replications": 1},
    }
    merged = {key: own[key] | value if key in own and value else value for key, value in tables.items()}
    return simhub.Study(own | merged, folder=folder)


def outage(**keys):
    """For 2 of the 10 days."""
    return [{"start": 1, "duration": 2, **keys}]


def first_row(study, folder):
    return simhub.run(study, folder / "run", workers=1, report=False).replications().iloc[0]


def published(data, name, free=False, detours=True, **tables):
    lanes = pd.read_csv(data / "lanes" / name / "lanes.csv")
    lanes = lanes.assign(cost=0) if free else lanes
    design = simhub.read_lanes(lanes if detours else lanes.drop(columns="detour_cost"))
    network = {table: data / "lanes" / name / f"{table}.csv" for table in ("flows", "sites")}
    network["columns"] = {"flow": "flow", "penalty": "penalty"}
    return simhub.Study({"network": network, **tables}, designs={"published": design}), design
