"""Writes a known table of each kind in a random mix of the forms that the manual lists.

A kind is a function of a random generator and a folder, listed in `KINDS`. It writes its files, and returns a
function that reads them and what that must give.
"""

import calendar
import datetime
from dataclasses import replace

import numpy as np

import simhub
from simhub.study.study import cases_of
from tests.study.readers.forms import Form, write

NAMES = [
    "NA",
    "007",
    "São Paulo",
    "Portland, OR",
    "O",
    "D",
    "ALL",
    "X",
    "Elm",
    "Fir",
    "Oak",
    "Yew",
    "Ash Vale",
]


def pick(random, *options):
    return options[random.integers(len(options))]


def some_sites(random):
    """Three times in five they have numbers for names."""
    size = int(random.integers(3, 8))
    pool = pick(random, NAMES, NAMES, range(1, size + 1), range(size), range(10, 30))
    sites = [str(site) for site in random.choice(pool, size, replace=False)]
    return sorted(sites, key=int) if pool is not NAMES and random.random() < 0.7 else sites


def save(random, stem, header, rows, keys=None, plain=False):
    """In any format. With `keys`, which then gets it, the separator may be one that has to be named."""
    form = Form.random(random)
    if plain:  # nothing around it, as its empty rows and columns have a meaning
        form = replace(form, gaps=False, index=False)
    if form.format in ("json", "parquet") and header and len(set(header)) < len(header):
        form = replace(form, format="csv")
    if keys is not None and form.format == "csv" and random.random() < 0.15:
        form = replace(form, separator=keys.setdefault("separator", pick(random, *"~^@")), declared=False)
    return write(stem, header, rows, form)


def case_of(folder, settings, sites=None):
    network = sites and simhub.Network(np.ones((len(sites),) * 2), 1 - np.eye(len(sites)), sites)
    return cases_of(simhub.Study(settings, network=network, folder=folder))[0]


def numbers(random, size, symmetric):
    """Mostly whole, and often so small that they could be the sites' ids."""
    values = random.integers(1, pick(random, size + 1, 30, 900), (size, size)).astype(object)
    values = values + 0.25 if random.random() < 0.25 else values
    values = np.triu(values, 1) + np.triu(values, 1).T if symmetric else values
    np.fill_diagonal(values, 0)
    return values


def long_rows(random, sites, values, what, keys):
    header = [
        *pick(random, ("origin", "destination"), ("From", "To")),
        pick(random, what, {"flow": "Parcels", "cost": "km"}[what]),
    ]
    rows = [[sites[i], sites[j], values[i, j]] for i, j in random.permutation(np.argwhere(values != 0))]
    if what == "flow" and random.random() < 0.4:
        total = pick(random, "Total", "All modes", None)
        split = [(("Road", n - 1), ("Rail", 1), *[(total, n)] * bool(total)) for *_, n in rows]
        header = [*header[:2], "mode", header[2]]
        rows = [[*row[:2], *part] for row, parts in zip(rows, split, strict=True) for part in parts]
    if random.random() < 0.3:
        keys["where"] = {"year": pick(random, 2025, "2025")}
        header, rows = ["Year", *header], [[year, *row] for row in rows for year in (2024, 2025)]
    return header, rows


def matrix_rows(random, sites, values, what, keys, shape):
    size, cells = len(sites), values.copy()
    np.fill_diagonal(cells, pick(random, 0, None, None, "-", "x", "inf", *[9999] * (what == "cost")))
    if shape.endswith("triangle"):
        lower = not np.triu(values).any() or (what == "cost" and random.random() < 0.5)
        cells[np.triu_indices(size, 1) if lower else np.tril_indices(size, -1)] = None
    if keys.get("origins") == "columns":
        cells = cells.T
    if shape.startswith("bare"):
        return None, cells.tolist()
    if shape.startswith("side"):
        more = pick(random, [], ["{} Mill Lane"])
        return None, [
            [site, *(text.format(at + 1) for text in more), *cells[at]] for at, site in enumerate(sites)
        ]
    corner = pick(random, "", "", "from", "From \\ To", "To \\ From") if "origins" not in keys else ""
    cells = cells.T if corner.startswith("To") else cells
    down, across = (pick(random, np.arange(size), np.arange(size), random.permutation(size)) for _ in "12")
    header, rows = [corner, *(sites[j] for j in across)], [[sites[i], *cells[i, across]] for i in down]
    if shape == "named":
        top = ["", "", *(f"Depot of {site}" for site in header[1:])]
        return None, [top, ["", *header], *([f"Depot of {row[0]}", *row] for row in rows)]
    return header, rows


def network(random, folder):
    sites, listed = some_sites(random), random.random() < 0.7
    labelled = ["long", "matrix", "matrix", "named", "triangle", "side", "side triangle"]
    shapes = {what: pick(random, *labelled, "bare", "bare triangle") for what in ("flow", "cost")}
    if not listed and any(shape.startswith("bare") for shape in shapes.values()):
        sites = [str(number + 1) for number in range(len(sites))]
        shapes = {what: shape if shape.startswith("bare") else "long" for what, shape in shapes.items()}
    keys = {"origins": "columns"} if "long" not in shapes.values() and random.random() < 0.15 else {}
    known = {}
    for what, shape in shapes.items():
        values = numbers(random, len(sites), "triangle" in shape or random.random() < 0.5)
        known[what] = values = (
            pick(random, np.tril, np.triu)(values) if (what, shape[-8:]) == ("flow", "triangle") else values
        )
        table = (
            long_rows(random, sites, values, what, keys)
            if shape == "long"
            else matrix_rows(random, sites, values, what, keys, shape)
        )
        keys[f"{what}s"] = save(random, folder / what, *table, keys, plain=table[0] is None)
    if listed:
        rows = [[site, at + 0.5, 2 * at + 0.5] for at, site in enumerate(sites)]
        keys["sites"] = save(random, folder / "sites", ["site", "x", "y"], rows)

    def by_pair(sites, *matrices):
        return {
            (a, b): [float(one[i, j]) for one in matrices]
            for i, a in enumerate(sites)
            for j, b in enumerate(sites)
        }

    def read():
        found = case_of(folder, {"network": keys}).instance.network
        return by_pair(found.sites, found.flow, found.cost)

    return read, by_pair(sites, known["flow"], known["cost"])


def values_per_site(random, folder):
    sites, unit = some_sites(random), pick(random, "hour", "day", "week")
    day = {"hour": 24, "day": 1, "week": 1 / 7}[unit]
    # So that every form of them is exact in two decimals.
    percent, days, capacity = (pick(random, (2, 4, 5, 10, 20), (20, 25, 50)), (1, 2, 7), range(10, 900))
    percent, days, capacity = (random.choice(pool, len(sites)) for pool in (percent, days, capacity))
    forms = {
        "failure_probability": [
            ("failure_probability", percent / 100),
            ("Failure probability (%)", percent),
            ("unavailability pct", percent),
            ("Availability", 1 - percent / 100),
            ("Uptime %", 100 - percent),
            ("Uptime", [f"{100 - n}%" for n in percent]),
            ("MTBF (hours)", 24 * days * (100 // percent - 1)),
            ("Downtime (days per year)", 3.65 * percent),
            ("Failures per 700 days", 7 * percent / days),
        ],
        "repair_time": [
            ("MTTR Hr", 24 * days),
            ("Repair time (minutes)", 1440 * days),
            ("repair_time_days", days),
        ],
        "capacity": [
            ("Annual capacity", 365 * capacity),
            ("Capacity per week", 7 * capacity),
            ("capacity (t/day)", capacity),
        ],
    }
    columns, hub = {key: pick(random, *own) for key, own in forms.items()}, {}
    for keys in pick(random, [list(forms)], [[key] for key in forms]):
        rows = zip(sites, *(np.array(columns[key][1]).tolist() for key in keys), strict=True)
        rows = [list(row) for row in sorted(rows, key=lambda _: random.random())]
        header = ["site", *(columns[key][0] for key in keys)]
        hub |= dict.fromkeys(keys, save(random, folder / keys[0], header, rows))

    def read():
        found = case_of(folder, {"hub": hub, "units": {"time": unit}}, sites).instance.hub
        return {key: getattr(found, key).tolist() for key in forms}

    return read, dict(zip(forms, map(list, (percent / 100, days * day, capacity / day)), strict=True))


def log(random, folder):
    sites, timed = some_sites(random), random.random() < 0.5
    ending = pick(random, "end", "duration", "both")
    inclusive = not timed and ending != "duration" and random.random() < 0.6
    zone = (
        pick(random, ("", 0), ("", 0), (" EST", -5), ("+09:00", 9), (" CEST", 2), (" Asia/Tokyo", 9))
        if timed
        else ("", 0)
    )
    style = pick(random, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y") + " %H:%M" * timed
    heading, scale = pick(random, ("days", 1), ("Duration (hours)", 24), ("downtime_min", 1440))
    keys = {"inclusive_end": True} if inclusive and ending == "end" else {}
    status, mark = pick(random, None, "status", "where"), pick(random, "; ", " | ")
    known, rows = [], []

    def add(cell, start, length, state="Completed", end=None):
        ends = [
            (start + datetime.timedelta(days, hours=zone[1])).strftime(style) + zone[0]
            for days in (0, length - inclusive)
        ]
        closing = {
            "end": [end or ends[1]],
            "duration": [length * scale],
            "both": [end or ends[1], None if end else length * scale],
        }
        rows.append([cell, ends[0], *closing[ending], *[state] * bool(status)])

    for month in range(1, 13):
        start = datetime.datetime(2024, month, int(random.integers(13, 20)), int(random.integers(24)) * timed)
        struck = (
            [sites[month % len(sites)]]
            if month <= len(sites)
            else random.choice(sites, random.integers(1, 3), replace=False).tolist()
        )
        length = int(random.integers(1, 6)) if not timed else int(random.integers(1, 9)) / 4
        add(mark.join(struck), start, length)
        known += [
            (site, (start - datetime.datetime(2024, 1, 1)) / datetime.timedelta(1), length) for site in struck
        ]
    early = datetime.datetime(2024, 1, 2, 9 * timed)
    if status:
        add(sites[0], early, 3, "Cancelled" if status == "status" else "Planned")
        keys |= {"where": {"status": "Completed"}} if status == "where" else {}
    if timed and random.random() < 0.5:
        add(sites[1], early, 0)
    if ending != "duration" and random.random() < 0.4:
        add(sites[2], early, 1, end="9999-12-31")
    header = [
        "Depot",
        "Start",
        *{"end": ["End"], "duration": [heading], "both": ["End", heading]}[ending],
        *["Status"] * bool(status),
    ]
    keys["file"] = save(
        random, folder / "log", header, [rows[at] for at in random.permutation(len(rows))], keys
    )

    def read():
        settings = {"history": keys | {"from": "2024-01-01", "to": "2025-01-01", "replay": True}}
        found = case_of(folder, settings, sites).world.history
        return by_start(
            (site, start, end - start)
            for site, start, end in zip(found.sites, found.starts, found.ends, strict=True)
        )

    def by_start(outages):
        return {(site, round(start, 4)): [length] for site, start, length in outages}

    return read, by_start(known)


def profile(random, folder):
    """The factor at noon of each of 400 days, from a start in a leap year or a common one."""
    start = datetime.date(
        int(random.integers(2023, 2029)), int(random.integers(1, 13)), int(random.integers(1, 29))
    )
    dates, year = [start + datetime.timedelta(day) for day in range(400)], pick(random, 2023, 2024)
    by, volumes = pick(random, "weekday", "month", "month of a year", "date"), random.random() < 0.5
    own = [datetime.date(year, 1, 1) + datetime.timedelta(day) for day in range(365 + calendar.isleap(year))]
    if by == "weekday":
        own, key, style = own[:7], datetime.date.weekday, pick(random, "%A", "%a")
    elif by == "date":
        volumes, key = (
            True,
            lambda date: (date.month, min(date.day, 28) if date.month == 2 and year == 2023 else date.day),
        )
        style = pick(random, "%Y-%m-%d", "%d/%m/%Y", "%Y-%m-%d 00:00:00+12:00", "%Y-%m-%dT00:00{summer}")
    else:
        own = (
            own
            if by != "month"
            else [date.replace(year=2023) for date in own if (date.month, date.day) != (2, 29)]
        )
        key, style = (
            lambda date: date.month,
            pick(random, *(("%B", "%b", "%m") if by == "month" else ("%Y-%m", "%b %Y", "%Y-%m-01", "%m/%Y"))),
        )
    level = {key(date): int(random.integers(50, 150)) for date in own}
    cells = {}
    for date in own:
        text = date.strftime(style).format(summer="+02:00" if 4 <= date.month <= 10 else "+01:00")
        cells[text] = cells.get(text, 0) + level[key(date)] if volumes else level[key(date)] / 100
    rows = [list(row) for row in cells.items()]
    rows = pick(random, rows, sorted(rows), [rows[at] for at in random.permutation(len(rows))])
    name = save(random, folder / "profile", [by.split()[0], "Parcels" if volumes else "factor"], rows)
    mean, hours = np.mean([level[key(date)] for date in own]) if volumes else 100, pick(random, 1, 24)

    def read():
        settings = {"profile": {"factors": name}, "units": {"time": "day" if hours == 1 else "hour"}}
        settings["simulation"] = {"start": start, "horizon": 400 * hours}
        return {
            "factors": case_of(folder, settings, ["A", "B"])
            .world.profile.at(hours * (np.arange(400) + 0.5))
            .tolist()
        }

    return read, {"factors": [level[key(date)] / mean for date in dates]}


def design(random, folder):
    sites = some_sites(random)
    hubs = random.choice(sites, random.integers(1, len(sites)), replace=False).tolist()
    layout, mark = pick(random, "columns", "cell", "by hub", "named"), pick(random, "; ", "/", " > ", " | ")
    depth = 1 if layout == "by hub" else 3
    chains = {
        site: [site] if site in hubs else random.permutation(hubs)[: random.integers(1, depth + 1)].tolist()
        for site in sites
    }
    used = {hub for site in sites if site not in hubs for hub in chains[site]}
    shown = [site for site in random.permutation(sites).tolist() if site not in used or random.random() < 0.6]
    table = {}
    if layout == "by hub":
        header = ["Hub", pick(random, "Spokes", "Serves")]
        rows = [[hub, mark.join(site for site in sites if chains[site] == [hub] != [site])] for hub in hubs]
    elif layout == "cell":
        header, rows = (
            ["Site", "Hub", "Backups"],
            [[site, chains[site][0], mark.join(chains[site][1:])] for site in shown],
        )
    else:
        header, rows = (
            ["Depot", "Main hub", "Backup 1", "Backup 2"],
            [[site, *chains[site], "", ""][:4] for site in shown],
        )
        if layout == "named":
            header, rows = (
                ["Depot", "Old hub", "New hub", "Then", "Last"],
                [[row[0], hubs[0], *row[1:]] for row in rows],
            )
            table = {"columns": {"hub": "New hub", "backups": ["Then", "Last"]}}
    table["file"] = save(random, folder / "design", header, rows)

    def read():
        found = case_of(folder, {"designs": {"today": table}}, sites).designs["today"]
        return {site: list(chain) for site, chain in found.chains.items()}

    return read, chains


def links(random, folder):
    sites, keys = some_sites(random), {}
    build, unit = (numbers(random, len(sites), random.random() < 0.5) for _ in "12")
    pairs = [tuple(pair) for pair in random.permutation(np.argwhere(unit != 0))[: 2 * len(sites)].tolist()]
    heading, scale = pick(random, ("build_cost", 1), ("Build cost per week", 7), (None, 0))
    columns = {"from": [sites[i] for i, _ in pairs], "to": [sites[j] for _, j in pairs]}
    columns[pick(random, "link_cost", "Distance (km)")] = [unit[pair] for pair in pairs]
    columns |= {heading: [scale * build[pair] for pair in pairs]} if heading else {}
    columns |= pick(random, {}, {"capacity": [500] * len(pairs)})
    order = random.permutation(list(columns)).tolist()
    keys["file"] = save(
        random, folder / "links", order, [list(row) for row in zip(*map(columns.get, order), strict=True)]
    )

    def read():
        table = keys | ({} if heading else {"build_rate": 2})
        found = case_of(folder, {"network": {"links": table}}, sites).instance.candidate_links
        costs = zip(found.origin, found.destination, found.build_cost, found.link_cost, strict=True)
        return {(i, j): own for i, j, *own in costs}

    return read, {pair: [build[pair] if heading else 2 * unit[pair], unit[pair]] for pair in pairs}


def lanes(random, folder):
    sites, keys, table = some_sites(random), {}, {}
    capacity, cost = (numbers(random, len(sites), random.random() < 0.5) for _ in "12")
    pairs = [(at, (at + 1) % len(sites)) for at in range(len(sites))]  # one line's round
    heading, scale = pick(
        random, ("capacity", 1), ("Weekly capacity", 7), ("Capacity (TEU/year)", 365), ("Slots", 1)
    )
    table |= {"columns": {"capacity": heading}} if heading == "Slots" else {}
    line, via = pick(random, "", "L1", "99"), [pick(random, "", "", "Suez") for _ in pairs]
    ends = pick(random, ("from", "to"), ("Origin", "Destination"))
    columns = {end: [sites[pair[side]] for pair in pairs] for side, end in enumerate(ends)}
    columns[heading] = [scale * capacity[pair] for pair in pairs]
    columns[pick(random, "cost", "Unit cost (USD)")] = [cost[pair] for pair in pairs]
    columns |= {"via": via} | ({pick(random, "line", "Service"): [line] * len(pairs)} if line else {})
    header = random.permutation(list(columns)).tolist()
    rows = [list(row) for row in zip(*map(columns.get, header), strict=True)]
    flows = [["from", "to", "flow", "km"], *([a, b, 1, 5] for a in sites for b in sites if a != b)]
    if random.random() < 0.3:
        keys["where"] = {"year": 2025}
        header, rows = [*header, "year"], [[*row, year] for year in (2024, 2025) for row in rows]
        flows = [[*flows[0], "year"], *([*row, 2025] for row in flows[1:])]
    keys["flows"] = keys["costs"] = write(folder / "flows", flows[0], flows[1:], Form())
    table["lanes"] = save(random, folder / "lanes", header, rows)

    def read():
        found = case_of(folder, {"network": keys, "designs": {"today": table}}).designs["today"].lanes.rows
        return {
            (at, *lane[:2], lane.line, lane.via): [lane.capacity, lane.cost] for at, lane in enumerate(found)
        }

    return read, {
        (at, sites[i], sites[j], line, via[at]): [capacity[i, j], cost[i, j]]
        for at, (i, j) in enumerate(pairs)
    }


KINDS = {kind.__name__: kind for kind in (network, values_per_site, log, profile, design, links, lanes)}
