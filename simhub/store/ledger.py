"""shards.jsonl: a line for each finished shard, with a checksum of each of its files.

A shard counts only once its line is written, and its files are believed only while they match that line.
"""

import json
import os
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from simhub.base.atomic import require_unmoved, write_bytes, write_failure, write_text
from simhub.base.errors import InputError
from simhub.store.tables import SCHEMAS

FILE = "shards.jsonl"
REPAIR = "Repeat the `simhub run` command that made the folder; it redoes only what is missing."

_SHARD_FILE = re.compile(r"part-\d{5,}-\d{10,}\.parquet|\.part-\d{5,}-\d{10,}\.parquet\.partial")


@dataclass(frozen=True)
class Entry:
    """One finished range of one case's replications."""

    case: int
    start: int
    stop: int
    checksums: dict[str, int]  # CRC-32, by table

    @property
    def file_name(self) -> str:
        return f"part-{self.case:05d}-{self.start:010d}.parquet"


class Ledger:
    """The shards that a run folder holds whole. A file that it does not list is not part of the run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._cases: dict[int, dict[int, Entry]] = {}
        try:
            lines = (folder / FILE).read_bytes().splitlines()
        except FileNotFoundError:
            lines = []
        except OSError as error:
            raise InputError(f"cannot read: {error.strerror}", str(folder / FILE)) from None
        for line in lines:
            # A line that a kill cut short is a shard to do again.
            with suppress(ValueError, TypeError, KeyError):
                content = json.loads(line)
                entry = Entry(**content["shard"])
                if content["checksum"] == _checksum(entry):
                    self._note(entry)

    def entries(self, case: int) -> list[Entry]:
        return [entry for _, entry in sorted(self._cases.get(case, {}).items())]

    def reach(self, case: int) -> int:
        """One more than the highest replication recorded."""
        return max((entry.stop for entry in self.entries(case)), default=0)

    def find(self, case: int, replications: range) -> Entry | None:
        entry = self._cases.get(case, {}).get(replications.start)
        return entry if entry and entry.stop == replications.stop else None

    def read(self, entry: Entry, table: str) -> bytes:
        path = self.folder / table / entry.file_name
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"cannot read this part of the results: {error.strerror}", str(path), REPAIR
            ) from None
        if zlib.crc32(content) != entry.checksums[table]:
            raise InputError("this part of the results is damaged", str(path), REPAIR)
        return content

    def add(self, case: int, replications: range, files: Mapping[str, bytes]) -> None:
        checksums = {table: zlib.crc32(content) for table, content in files.items()}
        entry = Entry(case, replications.start, replications.stop, checksums)
        for table, content in files.items():
            write_bytes(self.folder / table / entry.file_name, content)
        try:
            require_unmoved(self.folder)
            with (self.folder / FILE).open("a", encoding="utf-8") as file:
                require_unmoved(self.folder)  # from here on, the open file goes where its folder goes
                file.write(_line(entry))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            require_unmoved(self.folder)
            raise write_failure(error, self.folder / FILE) from None
        self._note(entry)

    def discard_damaged(self) -> int:
        """Forget the shards that fail their checksums, and remove unrecorded files. Returns how many failed."""
        entries = [entry for case in self._cases for entry in self.entries(case)]
        intact = [entry for entry in entries if self.is_intact(entry)]
        self._cases = {}
        for entry in intact:
            self._note(entry)
        require_unmoved(self.folder)
        kept = {(table, entry.file_name) for entry in intact for table in entry.checksums}
        for table in SCHEMAS:
            for path in list((self.folder / table).glob("*")):
                if _SHARD_FILE.fullmatch(path.name) and (table, path.name) not in kept:
                    path.unlink()
        write_text(self.folder / FILE, "".join(map(_line, intact)))
        return len(entries) - len(intact)

    def is_intact(self, entry: Entry) -> bool:
        try:
            for table in entry.checksums:
                self.read(entry, table)
        except InputError:
            return False
        return True

    def _note(self, entry: Entry) -> None:
        self._cases.setdefault(entry.case, {})[entry.start] = entry


def _checksum(entry: Entry) -> int:
    return zlib.crc32(json.dumps(asdict(entry)).encode())


def _line(entry: Entry) -> str:
    return json.dumps({"shard": asdict(entry), "checksum": _checksum(entry)}) + "\n"
