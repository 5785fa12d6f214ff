"""Writes the licence files of the crates that the binary links, and prints a list of them.

Usage: licences.py MANIFEST TEXTS
"""

import json
import re
import subprocess
import sys
from pathlib import Path

NOTICE = re.compile(r"licen[cs]e|copying|copyright|notice|unlicense", re.IGNORECASE)


def output(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def notices(folder: Path) -> list[Path]:
    """The licence files of a crate. Some lie beside code that it took from elsewhere."""
    found = (
        path for path in folder.rglob("*") if NOTICE.match(path.name) and path.is_file()
    )
    return sorted(path for path in found if path.suffix not in (".rs", ".py"))


def main(manifest: str, texts_file: str) -> None:
    host = output("rustc", "--print", "host-tuple").strip()
    common = ("--locked", "--manifest-path", manifest)
    tree = output(
        "cargo", "tree", *common, "--edges", "normal,no-proc-macro", "--prefix", "none"
    )
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    metadata = output(
        "cargo", "metadata", *common, "--format-version=1", "--filter-platform", host
    )

    users: dict[str, list[str]] = {}
    for crate in sorted(
        json.loads(metadata)["packages"], key=lambda crate: str(crate["name"])
    ):
        if (
            crate["source"] is None
            or (crate["name"], f"v{crate['version']}") not in linked
        ):
            continue
        title = f"{crate['name']} {crate['version']}"
        print(f"  {title}: {crate['license']}")
        texts = [
            path.read_text(errors="replace")
            for path in notices(Path(crate["manifest_path"]).parent)
        ]
        authors = ", ".join(crate["authors"]) or "its contributors"
        stated = (
            f"By {authors}, under {crate['license']}. The crate has no licence file."
        )
        for text in texts or [stated]:
            users.setdefault(text.strip(), []).append(title)

    sections = (
        f"===== {', '.join(crates)} =====\n\n{text}\n" for text, crates in users.items()
    )
    Path(texts_file).write_text("\n".join(sections))


if __name__ == "__main__":
    main(*sys.argv[1:])
