"""Matches flows, costs and sites by their labels, and makes one network of them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from simhub.base.arrays import Floats
from simhub.base.errors import InputError
from simhub.base.text import count_of
from simhub.core.instance import HUB_DEFAULTS
from simhub.core.network import Network, distances
from simhub.study.readers.cost_checks import settle_costs
from simhub.study.readers.grid import Grid, quoted
from simhub.study.readers.hub_columns import HubColumn
from simhub.study.readers.limits import check_limit
from simhub.study.readers.long_table import find_header, guess_header, read_long
from simhub.study.readers.matrix import read_matrix
from simhub.study.readers.matrix_sides import orient
from simhub.study.readers.pairs import Coverage, Pairs, What, nearest
from simhub.study.readers.sites import SiteTable, warn_of_degrees
from simhub.study.readers.source import Reading

# Given all the sites that the tables list, those that the study marks as candidates.
Marked = Callable[[Sequence[str]], Collection[str]]


@dataclass
class Assembled:
    """A network, and what its tables said beyond flows and costs."""

    network: Network
    listed: Sequence[str]  # with the sites that are left out
    columns: dict[str, HubColumn] = field(default_factory=dict)
    unused_demand: bool = False  # the sites table has demand, but flows are given
    coverage: Coverage = Coverage()


def read_tables(
    tables: Mapping[str, Grid | Pairs], reading: Reading, marked: Marked = lambda _: ()
) -> Assembled:
    """`tables` has some of "flows", "costs" and "sites"."""
    sites = tables.get("sites")
    table = SiteTable(sites, reading) if isinstance(sites, Grid) else None
    known = table.possible_ids() if table else set()
    flows = read_pairs(tables.get("flows"), "flow", reading, known)
    costs = read_pairs(tables.get("costs"), "cost", reading, known or set(flows.sites if flows else ()))
    return assemble(flows, costs, table, reading, marked)


def read_pairs(
    grid: Grid | Pairs | None, what: What, reading: Reading, known: Collection[str]
) -> Pairs | None:
    if not isinstance(grid, Grid):
        if grid:
            orient(grid, reading)
        return grid
    # Numbers count the columns of the flows, and those of the costs only if the cost has one too.
    numbered = what == "flow" or reading.position("cost") is not None
    counting = what == "flow" and reading.options.count_rows
    header = find_header(grid, reading, known, numbered)
    header = header or guess_header(grid, reading, 0 if counting else 1, numbered)
    if header is None and counting:
        fix = f"Name them, as in {reading.how_to_name('origin')}. For a matrix, leave out count_rows."
        raise InputError("count_rows needs columns for the origin and the destination", grid.name, fix)
    if header is None:
        return read_matrix(grid, what, reading, known)
    pairs = read_long(header, what, known)
    header.note()
    return pairs


def assemble(
    flows: Pairs | None, costs: Pairs | None, table: SiteTable | None, reading: Reading, marked: Marked
) -> Assembled:
    given = [pairs for pairs in (flows, costs) if pairs]
    if table:
        table.identify(next((set(pairs.sites) for pairs in given if pairs.sites), set()))
    listed = list(table.rows) if table else _order(given)
    for pairs in given:
        _label(pairs, listed, table.grid.name if table else given[0].name)
    if not (table or costs):
        listed = list(dict.fromkeys([*listed, *reading.options.passed_through]))
    demand = table.demand() if table and "demand" in table.header.roles else None
    sites = _sites_in_use(flows, table, listed, demand, marked)
    check_limit(len(sites), "sites", given[0].name if given else None)
    if table:
        table.check(sites)
    if flows:
        flow, coverage = flows.among(sites), flows.coverage
        np.fmax(flow, 0, out=flow)  # a blank is no flow
    elif table and demand is not None:
        flow = np.diag(demand)
        coverage = Coverage(table.grid.name, table.header.cells[table.header.roles["demand"]])
        table.grid.notes.append("there are no flows, so each site's demand travels to its hub and back")
    coordinates, geographic = _coordinates(
        table, sites, reading, needed=costs is None and reading.options.needs_costs
    )
    if costs:
        cost = _complete(costs, sites, flows, reading)
    elif coordinates is not None:
        cost = distances(coordinates, geographic)
    elif reading.options.fallback_costs:
        cost = reading.options.fallback_costs(sites)
    else:
        fix = "Give `costs`, or `sites` with the columns latitude and longitude, or x and y."
        raise InputError(
            "there are no costs, and no coordinates to find them from",
            table.grid.name if table else given[0].name,
            fix,
        )
    names = table.names(sites) if table else None
    if names is None and flows and flows.names:
        names = [flows.names.get(site) or site for site in sites]
    columns = {
        key: table.hub_column(key, sites) for key in HUB_DEFAULTS if table and key in table.header.roles
    }
    for role in reading.options.columns.keys() - reading.columns_found:
        raise InputError(
            f"no table has a column {reading.options.columns[role]!r} for the {role}",
            reading.how_to_name(role, reading.options.columns[role]),
            "Correct it or remove it.",
        )
    network = Network(
        flow,
        cost,
        sites,
        coordinates=coordinates,
        geographic=geographic,
        names=names,
        penalty=_penalty(flows, sites, flow),
    )
    return Assembled(network, listed, columns, bool(flows) and demand is not None, coverage)


def _penalty(flows: Pairs | None, sites: list[str], flow: Floats) -> Floats | None:
    """Each pair's mean by flow. A pair without flow, which a scenario may give some, has that of all the flow."""
    if flows is None or flows.penalties is None:
        return None
    total = np.nan_to_num(flows.among(sites, flows.penalties))
    return np.divide(total, flow, out=np.full_like(flow, total.sum() / (flow.sum() or 1)), where=flow > 0)


def _order(given: list[Pairs]) -> list[str]:
    """Without a table of sites: a matrix's order, else numbers by size, else as they appear."""
    labelled = [pairs for pairs in given if pairs.sites]
    if not labelled:
        return [str(number + 1) for number in range(_size(given))]
    matrices = [pairs for pairs in labelled if not pairs.long]
    square = [pairs for pairs in matrices if set(pairs.origins) == set(pairs.destinations)]
    sites = list(dict.fromkeys(site for pairs in (*square, *matrices, *labelled) for site in pairs.sites))
    numbered = all(site.isascii() and site.isdecimal() for site in sites)
    if bare := [pairs for pairs in given if not pairs.sites]:
        size = len(sites) if len(sites) in bare[0].sizes else bare[0].sizes[0]
        numbers = [str(number + ("0" not in sites)) for number in range(size)]
        if not square and set(sites) <= set(numbers):
            return numbers
        if not square or list(square[0].origins) != list(square[0].destinations):
            cause = f"the matrix has no labels, and {labelled[0].name} does not give the order of the sites"
            raise InputError(
                cause, bare[0].name, "Label its rows and columns, or list the sites in order in `sites`."
            )
    return sorted(sites, key=int) if numbered and not square else sites


def _size(given: list[Pairs]) -> int:
    """The count of sites that every matrix fits, where none has labels."""
    surest = min(reversed(given), key=lambda pairs: pairs.undecided)
    sizes = [size for size in surest.sizes if all(size in pairs.sizes for pairs in given)] or given[0].sizes[
        :1
    ]
    if surest.undecided and len(sizes) > 1:
        cause = f"the triangle could be of {sizes[0]:,} sites with its diagonal, or of {sizes[1]:,} without"
        raise InputError(cause, surest.name, "Label it, or list the sites in order in `sites`.")
    return sizes[0]


def _label(pairs: Pairs, listed: list[str], source: str) -> None:
    if pairs.sites:
        return
    if len(listed) not in pairs.sizes:
        cause = (
            f"the matrix has {len(pairs.values):,} rows and no labels, but {source} has {len(listed):,} sites"
        )
        raise InputError(cause, pairs.name, "Give it a row and a column for each site, or label them.")
    pairs.label(listed)


def _sites_in_use(
    flows: Pairs | None, table: SiteTable | None, listed: list[str], demand: Floats | None, marked: Marked
) -> list[str]:
    if flows is None and demand is None:
        fix = "Give `flows`, or a column of demand in the table of sites."
        raise InputError("the network has no flows", table.grid.name if table else None, fix)
    used = {*(flows.sites if flows else listed), *marked(listed)}
    if table:
        if flows and (unknown := [site for site in flows.sites if site not in table.rows]):
            more = f" (nor are {quoted(unknown[1:])})" if unknown[1:] else ""
            cause = f"site {unknown[0]!r} is not in {table.grid.name}{more}"
            raise InputError(cause, flows.place(unknown[0]), nearest(unknown[0], listed))
        if "candidate" in table.header.roles:
            used.update(np.array(listed, dtype=object)[table.hub_column("candidate", listed).numbers == 1])
        if demand is not None:
            used.update(np.array(listed, dtype=object)[demand > 0])
    return [site for site in listed if site in used]


def _coordinates(
    table: SiteTable | None, sites: list[str], reading: Reading, needed: bool
) -> tuple[Floats | None, bool]:
    try:
        coordinates, geographic = table.coordinates(sites) if table else (None, False)
    except InputError as error:
        if needed:
            raise
        reading.notes.warnings.append(f"{error} The costs do not need coordinates, so none are kept.")
        return None, False
    if table and needed and coordinates is not None and not geographic:
        warn_of_degrees(table.header, coordinates)
    return coordinates, geographic


def _complete(costs: Pairs, sites: list[str], flows: Pairs | None, reading: Reading) -> Floats:
    """Costs for every pair of the sites, where those given one way hold both ways."""
    have = set(costs.sites)
    for site in sites if len(sites) > 1 else ():
        if site not in have:
            spare = [other for other in costs.sites if other not in set(sites)] if len(have) < 2000 else []
            place = flows.place(site) if flows else costs.name
            raise InputError(
                f"site {site!r} has no costs in {costs.name}", place, nearest(site, spare or costs.sites)
            )
    cost = costs.among(sites)
    np.fill_diagonal(cost, np.nan_to_num(cost.diagonal()))
    settle_costs(cost, sites, costs.name, reading)
    if (blank := np.isnan(cost)).any():
        cost[blank] = cost.T[blank]
    if (blank := np.isnan(cost)).any():
        origin, destination = (sites[at] for at in np.argwhere(blank)[0])
        cause = f"there is no cost between {origin!r} and {destination!r}"
        cause += f" ({count_of(int(blank.sum()) // 2, 'pair')} in all)"
        raise InputError(
            cause, costs.place(origin), "Give a cost for every pair of sites, in one direction at least."
        )
    if costs.repeated is not None and (repeated := costs.among(sites, costs.repeated) == 1).any():
        origin, destination = (sites[at] for at in np.argwhere(repeated)[0])
        reading.warn(
            costs.name,
            f"the least cost is taken for {count_of(int(repeated.sum()), 'repeated pair')}, "
            f"such as {origin!r} to {destination!r}.",
        )
    return cost
