"""Reads a design from a table with a row per site: its hub, and any backups."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from simhub.base.errors import InputError
from simhub.base.text import count_of
from simhub.core.design.design import Design
from simhub.core.network import Network
from simhub.study.readers.grid import Grid, quoted
from simhub.study.readers.headers import HEADING_ROWS, Header, best_row
from simhub.study.readers.numbers import BLANKS
from simhub.study.readers.pairs import nearest
from simhub.study.readers.sites import FLAGS
from simhub.study.readers.source import Reading
from simhub.study.readers.wording import is_index, likeness, squeezed, words_of

# A heading has the first of these roles whose wording it holds, so "Backup hub" is a backup.
_WORDING = {
    "omitted": "omitted",
    "periods": "periods",
    "allocation": "allocation",
    "fortified": "fortified hardened",
    "link": "link",
    "backup": "backup backups back fallback alternate alternative alt reserve standby secondary second 2nd "
    "tertiary third 3rd ersatz ersatzhub secours respaldo",
    "primary": "primary hub hubs main home parent gateway assigned allocated served serving via haupthub",
}
_RANKS = {"secondary": 2, "second": 2, "tertiary": 3, "third": 3}
_LAYOUT = "Give a row per site, under the headings site, hub and, if there are any, backup 1, backup 2."


@dataclass
class DesignColumns:
    """Which of a table's columns hold the sites, their hubs, backups and links."""

    header: Header  # with a column for "site", and perhaps "primary", "is_hub" and the other single roles
    backups: list[int]  # in order of preference
    links: list[int]


def find_design_columns(grid: Grid, reading: Reading, ids: Mapping[str, str]) -> DesignColumns:
    """`ids` has each site under its id and its name. It is empty where the network is not known."""
    header = Header(grid, _header_row(grid, ids), reading)
    body = [cells for row, cells in grid.head.items() if row > header.row]
    if not body:
        raise InputError("there are no rows under the headings", grid.name, _LAYOUT)
    filled = {at: [cells[at] for cells in body if cells[at]] for at in range(len(header.cells))}
    sites = {at: [ids[text] for text in texts if text in ids] for at, texts in filled.items()}
    of_sites = [at for at in filled if 2 * len(sites[at]) > len(filled[at])]
    found: dict[str | None, list[int]] = {role: [] for role in (None, "is_hub", *_WORDING)}
    for at, heading in enumerate(header.cells):
        found[_role(heading)].append(at)
    if len(found["primary"] + found["link"]) > 1:
        flags = [at for at in found["primary"] if {text.casefold() for text in filled[at]} <= FLAGS.keys()]
        found["is_hub"] += [at for at in flags if header.cells[at].casefold() == "hub"][:1]
        found["primary"] = [at for at in found["primary"] if at not in found["is_hub"]]

    def merit(at: int) -> tuple[int, int]:
        return len(set(sites[at])), likeness(header.cells[at], "site")

    others = [at for at in found.pop(None) if filled[at]]
    others = [at for at in others if not (header.cells[0] == "" == header.cells[at] != header.cells[-1])]
    if not others:
        raise InputError("no column holds the sites", header.place, _LAYOUT)
    site = header.take("site", max(others, key=merit))
    # Names beside ids say the same thing twice.
    spare = [
        at for at in others if at in of_sites and sites[at] != sites[site] and not _is_figure(header, at)
    ]
    for role in ("primary", "backup"):
        columns = [at for at in found[role] if sites[at] or not filled[at]] or found[role]
        found[role] = [at for at in columns if not _repeats(at, columns, filled, sites)]
    if not found["primary"] and not found["link"]:
        if not spare or (len(spare) > 1 and header.row >= 0):
            raise InputError("cannot tell which column holds each site's hub", header.place, _LAYOUT)
        found["primary"], found["backup"], spare = spare[:1], found["backup"] + spare[1:], []
        reading.warn(header.place, f"column {found['primary'][0] + 1} is taken as each site's hub. {_LAYOUT}")
    found["primary"].sort(key=lambda at: _rank(header.cells[at]))
    if len({_rank(header.cells[at]) for at in found["primary"]}) == len(found["primary"]):
        found["backup"][:0] = found["primary"][1:]  # Hub 1, Hub 2
        del found["primary"][1:]
    for at in spare:
        reading.warn(header.place, f"{header.cells[at]!r} holds sites, but is not used. {_LAYOUT}")
    backups, links = found.pop("backup"), found.pop("link")
    if all(_rank(header.cells[at]) for at in backups):
        backups.sort(key=lambda at: _rank(header.cells[at]))
    for key, columns in found.items():
        if len(columns) > 1:
            cause = f"several columns could be the {key}: {quoted([header.cells[at] for at in columns])}"
            raise InputError(cause, header.place, "Keep one.")
        if key and columns:
            header.take(key, columns[0])
    for kind, columns in (("backup", backups), ("link", links)):
        header.roles |= {f"{kind} {number}": at for number, at in enumerate(columns, 1)}
    header.note()
    return DesignColumns(header, backups, links)


def _header_row(grid: Grid, ids: Mapping[str, str]) -> int:
    """The row with most of the wording, among those above the sites; -1 if there is none."""
    rows = []
    for row, cells in list(grid.head.items())[:HEADING_ROWS]:
        if any(cell in ids and not _role(cell) and not likeness(cell, "site") for cell in cells):
            break
        if sum(map(bool, cells)) > 1:
            rows.append(row)

    def merit(row: int) -> tuple[int, int]:
        cells = [cell for cell in grid.head[row] if cell]
        return sum(bool(_role(cell) or likeness(cell, "site")) for cell in cells), len(cells)

    return best_row(grid, merit, rows)


def _role(heading: str) -> str | None:
    if squeezed(heading) == "ishub":
        return "is_hub"
    words = {re.sub(r"\d+$", "", word) for word in words_of(heading)}
    return next((role for role, wording in _WORDING.items() if words.intersection(wording.split())), None)


def _rank(heading: str) -> int:
    """2 for "Backup 2" or "Second hub", and 0 where the heading has no number."""
    number = re.search(r"\d{1,3}", heading)
    return int(number[0]) if number else max((_RANKS.get(word, 0) for word in words_of(heading)), default=0)


def _repeats(
    at: int, columns: list[int], filled: Mapping[int, list[str]], sites: Mapping[int, list[str]]
) -> bool:
    """Whether a column has the sites of an earlier one under other labels, as "Hub name" does beside "Hub"."""
    return any(
        sites[other] == sites[at] != [] and filled[other] != filled[at] for other in columns if other < at
    )


def _is_figure(header: Header, at: int) -> bool:
    """Where sites are numbered, row numbers and amounts look like sites too."""
    heading = header.cells[at]
    roles = ("flow", "cost", "x", "y", "latitude", "longitude")
    return bool(heading) and (is_index(heading) or any(likeness(heading, role) for role in roles))


_NO_HUB = {*BLANKS, "none", "n/a", "na"}
_USE_JSON = "Name the design's JSON file, which a run keeps in its folder."


@dataclass
class _Row:
    """One site's line of the table, with its place for messages."""

    number: int
    place: str
    cells: dict[str, str]  # by role
    primary: list[str]  # one hub, or none
    backups: list[str]
    links: list[str]

    def flag(self, role: str) -> bool | None:
        text = self.cells.get(role, "")
        if text not in BLANKS and text.casefold() not in FLAGS:
            raise InputError(f"{text!r} is neither yes nor no", self.place, "Write yes or no, or nothing.")
        return None if text in BLANKS else bool(FLAGS[text.casefold()])


def read_design_table(
    grid: Grid, reading: Reading, network: Network | None, left_out: Collection[str] = ()
) -> Design:
    """Without a `network`, the sites are those that have a row. Rows for the sites in `left_out` are skipped."""
    ids = _ids(network) if network else {}
    columns = find_design_columns(grid, reading, ids)
    rows = _read_rows(columns, ids, left_out)
    if network and (missing := [site for site in network.sites if site not in rows]):
        cause = f"there is no row for site {quoted(missing)} ({count_of(len(missing), 'site')} in all)"
        last = max(rows.values(), key=lambda row: row.number).place
        raise InputError(cause, last, "Add a row for each site after this, the last one.")
    rows = {site: rows[site] for site in network.sites} if network else rows
    for row in rows.values():
        if omitted := row.cells.get("omitted") or (row.cells.get("periods") and "planned routes"):
            raise InputError(f"this design has {omitted}, which a table cannot hold", row.place, _USE_JSON)
    multiple = any(row.cells.get("allocation", "").casefold() == "multiple" for row in rows.values())
    named = {hub for row in rows.values() for hub in (*row.primary, *row.backups)}
    hubs = [site for site, row in rows.items() if row.flag("is_hub") or site in named]
    if not hubs:
        raise InputError("no site has a hub", grid.name, "Name each site's hub in its row.")
    fortified = [site for site, row in rows.items() if row.flag("fortified")]
    for site in (site for site in fortified if site not in hubs):
        raise InputError(f"{site!r} is fortified, but is no hub", rows[site].place, "Fortify only hubs.")
    grid.notes.append(f"a design with the {count_of(len(hubs), 'hub')} {quoted(hubs, 12)}")
    if not (columns.links or multiple):
        return Design(hubs, _chains(rows, hubs, reading), fortified=fortified)
    for row in (row for row in rows.values() if row.primary or row.backups):
        kind = "multiple allocation" if multiple else "links to facilities"
        raise InputError(f"with {kind}, a site has no hubs of its own", row.place, "Leave them blank.")
    if multiple:
        return Design(hubs, allocation="multiple", fortified=fortified)
    for row in (row for site, row in rows.items() if site in row.links):
        raise InputError("the site has a link to itself", row.place, "Remove it.")
    links = [(site, other) for site, row in rows.items() for other in dict.fromkeys(row.links)]
    return Design(hubs, fortified=fortified, access_links=links)


def _ids(network: Network) -> dict[str, str]:
    """Each site under its id, and under its name where no other site has that."""
    counts = Counter(network.names)
    names = {name: site for name, site in zip(network.names, network.sites, strict=True) if counts[name] == 1}
    return names | {site: site for site in network.sites}


def _read_rows(columns: DesignColumns, ids: dict[str, str], left_out: Collection[str]) -> dict[str, _Row]:
    header, grid = columns.header, columns.header.grid
    numbers = grid.below(header.row)
    numbers = numbers[np.any([grid.columns[at].filled()[numbers] for at in header.roles.values()], axis=0)]
    header.check_widths(numbers)
    texts = {at: grid.texts(at, numbers) for at in header.roles.values()}
    ids = ids or {site: site for site in texts[header.roles["site"]] if site and not _is_prose(site)}
    primary = [header.roles["primary"]] if "primary" in header.roles else []
    rows: dict[str, _Row] = {}
    skipped: dict[str, list[int]] = {"of notes or headings": [], "for sites outside the network": []}
    for index, number in enumerate(numbers.tolist()):
        cells = {role: texts[at][index] for role, at in header.roles.items()}
        text, place = cells["site"], grid.place(number)
        alone = sum(map(bool, cells.values())) == 1
        if text not in ids and ((alone and _is_prose(text)) or grid.row(number) == header.cells):
            skipped["of notes or headings"].append(number)
        elif text not in ids and text in left_out:
            skipped["for sites outside the network"].append(number)
        elif not text:
            raise InputError("the row has no site", place, "Fill it in, or delete the row.")
        elif text not in ids:
            raise InputError(f"unknown site {text!r}", place, nearest(text, list(ids)))
        elif ids[text] in rows:
            cause = f"site {text!r} is listed twice, first in row {rows[ids[text]].number + grid.first_row}"
            raise InputError(cause, place, "Keep one, and give backups a column each.")
        else:
            first, backups, links = (
                [hub for at in part for hub in _hubs_in(texts[at][index], ids, left_out, place)]
                for part in (primary, columns.backups, columns.links)
            )
            rows[ids[text]] = _Row(number, place, cells, first[:1], first[1:] + backups, links)
    for what, listed in skipped.items():
        grid.note_skipped(listed, what)
    if not rows:
        raise InputError("no row is for a site of the network", grid.name, "Add a row for each site.")
    return rows


def _is_prose(text: str) -> bool:
    return text.startswith("#") or ": " in text or text.count(" ") > 3


def _hubs_in(text: str, ids: dict[str, str], left_out: Collection[str], place: str) -> list[str]:
    """A cell may list several, in order of preference."""
    if text not in ids and text.casefold() in _NO_HUB:
        return []
    parts = [text] if text in ids else re.split(r"\s*[;,|>]\s*", text)
    if all(part in ids for part in parts):
        return [ids[part] for part in parts]
    if text in left_out:
        fix = "To keep a site without flow, mark it as a candidate. With `first`, keep more sites."
        raise InputError(f"the hub {text!r} is not among the network's sites", place, fix)
    raise InputError(f"unknown hub {text!r}", place, nearest(text, list(ids)))


def _chains(rows: dict[str, _Row], hubs: list[str], reading: Reading) -> dict[str, list[str]]:
    chains = {}
    for site, row in rows.items():
        chains[site] = chain = row.primary + row.backups
        if site in hubs:
            _check_hub(site, rows)
            chains[site] = [site]
        elif len(set(chain)) < len(chain):
            cause = f"{max(chain, key=chain.count)!r} is in the chain of {site!r} twice"
            raise InputError(cause, row.place, "Name each hub once, and leave the other backups blank.")
        elif not row.primary:
            # `export` leaves the hub of a site that is never served blank, and says that the site is no hub.
            if row.backups or (row.cells["primary"].casefold() != "none" and row.flag("is_hub") is None):
                fix = "Fill it in, or write none to leave the site unserved."
                raise InputError(f"site {site!r} has no hub", row.place, fix)
            reading.warn(row.place, f"site {site!r} has no hub, so its flow is never served.")
    return chains


def _check_hub(hub: str, rows: dict[str, _Row]) -> None:
    row = rows[hub]
    users = [site for site, other in rows.items() if site != hub and hub in other.primary + other.backups]
    why = f"{hub!r} is a hub" + (f" of {quoted(users, 3)}" if users else "")
    if row.primary not in ([], [hub]):
        cause = f"{why}, but is assigned to {row.primary[0]!r} itself"
        raise InputError(cause, row.place, "Make it its own hub, or give its sites another.")
    if set(row.backups) - {hub}:
        raise InputError(f"{why}, and a hub has no backups", row.place, "Leave them blank.")
    if row.flag("is_hub") is False:
        raise InputError(f"{why}, but its row says that it is none", row.place, "Make the two agree.")
