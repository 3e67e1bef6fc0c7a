"""What a manifest keeps of users' code: a digest, for resuming, and the text of the study's own Python files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from simhub.base.errors import InputError
from simhub.base.user_code import Code, file_of, refusal
from simhub.core.world.world import OwnProcess, World
from simhub.study.calls import load_calls, process_owner
from simhub.study.case import Case


def _key(owner: str, call: str) -> str:
    return f"{owner} ({call})"


def code_record(cases: Sequence[Case]) -> dict[str, Any]:
    """Empty for a study that calls none."""
    codes = {_key(call.owner, call.code.text): call.code for call in load_calls(cases)}
    return (
        {"code": {key: {"digest": one.digest, "files": one.files()} for key, one in codes.items()}}
        if codes
        else {}
    )


class StoredCode:
    """Gives a stored run's processes their code again, if that is `allowed`."""

    def __init__(self, manifest: Mapping[str, Any], place: str, allowed: bool) -> None:
        self._kept, self._place, self._allowed = dict(manifest.get("code", {})), place, allowed
        self._loaded: dict[str, Code] = {}

    def restored(self, world: World) -> World:
        processes = tuple(replace(process, code=self._code(process)) for process in world.processes)
        return replace(world, processes=processes) if processes else world

    def record(self) -> dict[str, Any]:
        """As `code_record`. A module is imported as it is today, so its digest is today's."""
        today = {
            key: {"digest": code.digest, "files": {}}
            for key, code in self._loaded.items()
            if not file_of(code.text)
        }
        return {"code": self._kept | today} if self._kept else {}

    def _code(self, process: OwnProcess) -> Code:
        if process.call.startswith("<"):
            cause = f"simulating again needs {process.call}, which was passed from Python and is not stored"
            raise InputError(
                cause, self._place, "Use the study itself: run it, or pass it to replay as study."
            )
        if not self._allowed:
            raise refusal(process.call, self._place)
        if (key := _key(process_owner(process.name), process.call)) not in self._loaded:
            self._loaded[key] = Code.stored(
                process.call, self._kept.get(key, {}).get("files", {}), self._place
            )
        return self._loaded[key]
