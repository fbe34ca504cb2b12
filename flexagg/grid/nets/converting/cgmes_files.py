"""The XML files of a CGMES model, out of their archives."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from flexagg.base.errors import InputError
from flexagg.grid.nets.converting.source import check_size

# Models are published as a zip of zips, each with one profile.
_MAX_NESTING = 3
_VERSIONS = {b"iec.ch/TC57/2013/CIM-schema-cim16": "2.4.15", b"iec.ch/TC57/CIM100": "3.0"}


def unpack_model(paths: Sequence[Path], folder: Path) -> tuple[dict[Path, str], str]:
    """Copy each profile once into `folder`. Returns each copy with its name in the source, and the CGMES version."""
    unpacker = _Unpacker()
    names = {content: name for path in paths for name, content in unpacker.files(path, path.name, path.read_bytes())}
    copies, versions = {}, set()
    for number, (content, name) in enumerate(names.items()):
        if b"iec.ch/TC57/" not in content:
            continue
        version = next((version for namespace, version in _VERSIONS.items() if namespace in content), None)
        if version is None or b"FullModel" not in content:
            raise InputError(f"{name} is CIM, but no full model of CGMES 2.4.15 or 3.0. Export it as one of those.")
        (copy := folder / f"{number}.xml").write_bytes(content)
        copies[copy] = name
        versions.add(version)
    if not versions:
        raise InputError(f"{paths[0]} holds no XML file of a CGMES model.")
    if len(versions) > 1:
        raise InputError("The files mix CGMES 2.4.15 and 3.0. Give the files of one version.")
    return copies, versions.pop()


class _Unpacker:
    def __init__(self) -> None:
        self.unpacked_bytes = 0

    def files(self, path: Path, name: str, content: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
        if not content.startswith(b"PK"):
            yield name, content
            return
        if depth == _MAX_NESTING:
            raise InputError(f"{path} has archives nested more than {_MAX_NESTING} deep. Unpack it first.")
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if _may_be_profile(PurePosixPath(member.filename))]
            self.unpacked_bytes += sum(member.file_size for member in members)
            check_size(self.unpacked_bytes, path)
            for member in members:
                with archive.open(member) as file:
                    inner = file.read(member.file_size)
                yield from self.files(path, member.filename, inner, depth + 1)


def _may_be_profile(name: PurePosixPath) -> bool:
    # macOS adds a hidden twin of each file.
    return name.suffix.lower() in (".xml", ".rdf", ".zip") and not name.name.startswith(".")
