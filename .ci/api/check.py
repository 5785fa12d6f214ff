"""Fails if the public Rust API breaks that of any release listed in `released/`.

With `--record`, it prints the listing of the working tree instead.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from listing import Listing, breaks, subject
from signatures import Json

HERE = Path(__file__).resolve().parent
RUSTDOC = HERE / "rustdoc"
JSON_OUTPUT = ["-Zunstable-options", "--output-format=json", "--cap-lints=allow"]


def document_crate() -> Json:
    """Rustdoc's JSON for the library in the current folder."""
    command = ["cargo", "rustdoc", "--quiet", "--locked", "--lib", "--", *JSON_OUTPUT]
    subprocess.run(command, env=os.environ | {"RUSTDOC": str(RUSTDOC)}, check=True)
    target = Path(os.environ.get("CARGO_TARGET_DIR", "target"))
    crate: Json = json.loads((target / "doc/namefwd.json").read_text())
    return crate


def main() -> int:
    releases = {
        file.stem: set(file.read_text().splitlines())
        for file in sorted(HERE.glob("released/*.txt"))
    }
    crate = document_crate()
    if sys.argv[1:] == ["--record"]:
        known = {subject(line) for lines in releases.values() for line in lines}
        print(*sorted(Listing(crate, known).lines()), sep="\n")
        return 0
    if not releases or not all(releases.values()):
        sys.exit("a released API listing is missing or empty")
    status = 0
    for version, lines in releases.items():
        found = breaks(lines, crate)
        print(*found, f"{len(found)} breaks of the API of {version}", sep="\n")
        status |= bool(found)
    return status


if __name__ == "__main__":
    sys.exit(main())
