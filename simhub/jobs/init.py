"""Writes the study that a new user starts from."""

import os
from pathlib import Path

from simhub.base.arguments import as_path, require
from simhub.examples.starter import lane_files, starter_files
from simhub.store.out_folder import OwnFiles
from simhub.study.files import holds_text


def init(folder: str | os.PathLike[str], lanes: bool = False) -> Path:
    """Write commented studies and their synthetic tables into a new or empty `folder`.

    Returns the path of study.toml, which designs networks from nothing. today.toml starts from one that exists.
    With `lanes`, study.toml has a network of lanes instead.
    """
    require(lanes, bool, "True or False", "lanes")
    folder, files = as_path(folder, "folder"), lane_files() if lanes else starter_files()
    # An earlier release kept no record, and its samples are known by their text.
    own = OwnFiles(folder, [name for name, text in files.items() if holds_text(folder / name, text)])
    own.remove_leftovers()
    for name, text in files.items():
        own.write(folder / name, text)
    return folder / "study.toml"
