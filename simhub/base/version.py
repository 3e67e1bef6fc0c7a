"""The release, and what tells two builds of it apart."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.3.0"


@cache
def build() -> str:
    """The version with a digest of the source, such as 0.3.0+3fa4b66c01d2. Line endings do not count."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"
