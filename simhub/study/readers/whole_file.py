"""Reads a network from one file: a workbook, a benchmark layout, or rows of origin, destination, flow, cost."""

import re

from simhub.base.errors import InputError
from simhub.core.network import Network
from simhub.study.readers.assemble import Assembled, Marked, assemble, read_tables
from simhub.study.readers.benchmark import Benchmark, is_benchmark, looks_swapped, read_benchmark
from simhub.study.readers.cost_checks import settle_costs
from simhub.study.readers.grid import Grid, quoted
from simhub.study.readers.headers import Header
from simhub.study.readers.json_table import is_json
from simhub.study.readers.long_table import find_header, guess_header, read_long
from simhub.study.readers.source import Reading, is_text_file
from simhub.study.readers.tntp import is_tntp
from simhub.study.readers.workbook import Workbook, is_workbook

_SHEETS = {"flows": ("flows", "flow"), "costs": ("costs", "cost", "distances"), "sites": ("sites", "nodes")}
# The heading of an AMPL table, as in "param: W C :=".
_AMPL = re.compile(r"\s*param\s*:\s*(\S+)\s+(\S+?)\s*:=[ \t]*")


def read_whole_file(
    name: str, place: str, first_matrix: str | None, reading: Reading, marked: Marked
) -> tuple[Assembled, Benchmark | None]:
    data = reading.read(name, place)
    file, sheet = reading.split(name)
    if is_workbook(data) and not sheet:
        _not_needed(first_matrix, "the sheets are found by their names", name, reading)
        return read_tables(_sheets(reading.book(data, file), reading), reading, marked), None
    if sheet or not is_text_file(data):
        return _rows(reading.grid(data, name, ""), first_matrix, reading, marked), None
    text, encoding = reading.text(data, name)
    if ampl := _AMPL.match(text):
        text = (
            "\n" * ampl[0].count("\n") + f"i j {ampl[1]} {ampl[2]}" + text[ampl.end() :].rstrip().rstrip(";")
        )
    if is_tntp(text):
        raise InputError(
            "a TNTP file is not a whole network", name, "Name its trips as `flows`, beside `sites`."
        )
    if is_json(text):
        return _rows(reading.grid(data, name, ""), first_matrix, reading, marked), None
    if not is_benchmark(text):
        return _rows(reading.text_grid(text, encoding, name), first_matrix, reading, marked), None
    found = read_benchmark(text, name, reading)
    network = found.network
    if found.layout == "CAB":
        if first_matrix and found.first not in (None, first_matrix):
            raise InputError(
                f"the titles say that the {found.first} come first", name, "Leave out first_matrix."
            )
        network = _in_order(network, name, first_matrix or found.first, reading)
        settle_costs(cost := network.cost.copy(), network.sites, name, reading)
        network = Network(network.flow, cost, network.sites)
    else:
        _not_needed(first_matrix, "the AP layout has only the flows' matrix", name, reading)
    notes = [encoding, f"the {found.layout} layout, for {len(network):,} sites"]
    notes += [f"lines of words: {quoted(found.skipped)}"] if found.skipped else []
    reading.notes.by_file.append((name, notes))
    return Assembled(network, network.sites), found


def _not_needed(first_matrix: str | None, reason: str, name: str, reading: Reading) -> None:
    if first_matrix:
        reading.warn(name, f"{reason}, so first_matrix changes nothing.")


def _sheets(book: Workbook, reading: Reading) -> dict[str, Grid]:
    sheets = {role: next(filter(None, map(book.find, names)), None) for role, names in _SHEETS.items()}
    if not sheets["flows"] and (not sheets["sites"] or len(book.sheets) > 1):
        fix = f'In place of `file`, name each sheet, as in flows = "{book.name}#{book.sheets[0]}".'
        raise InputError(f"there is no sheet 'flows', only {', '.join(book.sheets)}", book.name, fix)
    if not sheets["costs"] and (spare := [sheet for sheet in book.sheets if sheet not in sheets.values()]):
        reading.warn(book.name, f"there is no sheet 'costs', and these are not read: {', '.join(spare)}.")
    return {role: reading.keep(book.grid(sheet, role)) for role, sheet in sheets.items() if sheet}


def _rows(grid: Grid, first_matrix: str | None, reading: Reading, marked: Marked) -> Assembled:
    header = find_header(grid, reading, (), True) or guess_header(grid, reading, values=2, numbered=True)
    if header is None or len(header.free()) < 2:
        raise InputError(
            "this is not a whole network: neither the CAB or AP layout, nor rows of origin, destination, flow and cost",
            grid.name,
            "If it is a table of flows, name it as `flows`, beside `sites` or `costs`.",
        )
    by_position = _take_by_position(header, first_matrix)
    flows, costs = read_long(header, "flow", ()), read_long(header, "cost", ())
    grid.notes[:] = dict.fromkeys(grid.notes)
    header.note()
    tables = assemble(flows, costs, None, reading, marked)
    if not by_position:
        _not_needed(first_matrix, "the headings say which column is which", grid.name, reading)
    elif not first_matrix:
        _in_order(tables.network, grid.name, None, reading)
    return tables


def _take_by_position(header: Header, first_matrix: str | None) -> bool:
    if header.row >= 0 or header.named("flow") or header.named("cost"):
        header.find("cost")
        return False
    roles = ("cost", "flow") if first_matrix == "costs" else ("flow", "cost")
    for role, column in zip(roles, header.free(), strict=False):
        header.take(role, column)
    return True


def _in_order(network: Network, name: str, first_matrix: str | None, reading: Reading) -> Network:
    if first_matrix == "costs":
        return Network(network.cost, network.flow, network.sites)
    if first_matrix is None and looks_swapped(network.flow, network.cost):
        raise InputError(
            "flows come first in this layout, but here the first values look like distances and the second do not",
            name,
            f"Give {reading.how('first_matrix', 'costs')} if so, and otherwise {reading.how('first_matrix', 'flows')}.",
        )
    return network
