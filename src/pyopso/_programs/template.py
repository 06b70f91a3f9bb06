"""A program's input: one file with placeholders, or a folder of files."""

from __future__ import annotations

import codecs
import os
import stat
from collections.abc import Iterator
from typing import NamedTuple

from pyopso._programs.digests import digest, file_digest
from pyopso._programs.placeholders import Values, filled, may_have_fields
from pyopso.errors import InvalidValueError

MAX_FILES = 10_000
MAX_TEXT = 256 * 2**20
_CHUNK = 2**20
_WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class InputFile(NamedTuple):
    #: Its path within the scratch folder.
    name: str
    #: What to fill. A file without it is copied from `source`.
    text: str | None
    #: Only pickles of earlier releases have another.
    encoding: str = "utf-8"
    mode: int = 0o666
    source: str = ""


class Template(NamedTuple):
    files: tuple[InputFile, ...]
    #: The folders to make, each after its parent, or None if the template is one file.
    folders: tuple[str, ...] | None = None

    def texts(self) -> dict[str, str]:
        return {file.name: file.text for file in self.files if file.text is not None}

    def digest(self) -> str:
        parts = [(file.name, file.text or file_digest(file.source)) for file in self.files]
        return digest(parts)

    def place(self, scratch: str) -> str:
        """What {template} stands for."""
        return scratch if self.folders is not None else os.path.join(scratch, self.files[0].name)

    def is_original(self, path: str) -> bool:
        """Whether a path leads to a file that still has its placeholders, or to their folder."""
        sources = [file.source for file in self.files if file.text is not None and file.source]
        if self.folders is not None:
            sources.append(self.files[0].source.removesuffix(self.files[0].name))
        return os.path.exists(path) and os.path.realpath(path) in map(os.path.realpath, sources)

    def write(self, scratch: str, values: Values) -> None:
        import shutil

        for folder in self.folders or ():
            os.mkdir(os.path.join(scratch, folder))
        for file in self.files:
            path = os.path.join(scratch, file.name)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT, file.mode | 0o600), "wb") as copy:
                if file.text is not None:
                    copy.write(filled(file.text, values).encode(file.encoding, "surrogateescape"))
            if file.text is None:
                shutil.copyfile(file.source, path)
                source = os.stat(file.source)
                os.utime(path, ns=(source.st_atime_ns, source.st_mtime_ns))


def _refusal(path: str, fault: str) -> InvalidValueError:
    return InvalidValueError(f"template {path!r} {fault}", option="template")


def _text(path: str) -> str:
    """Bytes outside the placeholders stay as they are, whether they are UTF-8 or not."""
    if os.path.getsize(path) > MAX_TEXT:
        raise _refusal(path, f"is larger than the {MAX_TEXT >> 20} MiB of text that can be filled")
    with open(path, "rb") as file:
        data = file.read()
    if data.startswith(_WIDE):
        raise _refusal(path, "is saved as UTF-16, which cannot be filled; save it as UTF-8")
    return data.decode(errors="surrogateescape")


def _is_text_with_braces(path: str) -> bool:
    """Reads in pieces, since a mesh beside the input files may be huge."""
    braces = False
    with open(path, "rb") as file:
        wide = file.read(2) in _WIDE
        file.seek(0)
        while chunk := file.read(_CHUNK):
            if not wide and b"\0" in chunk:
                return False
            braces = braces or b"{" in chunk
    return braces


def _entries(root: str, within: str = "", above: tuple[str, ...] = ()) -> Iterator[tuple[str, int]]:
    """The name and mode of everything in a folder. Links are followed."""
    folder = os.path.join(root, within)
    real = os.path.realpath(folder)
    if real in above:
        raise _refusal(root, f"holds a link to a folder around it, {within!r}")
    for entry in sorted(os.listdir(folder)):
        name = os.path.join(within, entry)
        mode = os.stat(os.path.join(root, name)).st_mode
        yield name, mode
        if stat.S_ISDIR(mode):
            yield from _entries(root, name, (*above, real))


def _read_folder(root: str) -> Template:
    files: list[InputFile] = []
    folders: list[str] = []
    held = 0
    for name, mode in _entries(root):
        if len(files) + len(folders) == MAX_FILES:
            raise _refusal(root, f"holds more than {MAX_FILES:,} files and folders")
        if stat.S_ISDIR(mode):
            folders.append(name)
            continue
        if not stat.S_ISREG(mode):
            raise _refusal(root, f"holds {name!r}, which is neither a file nor a folder")
        file = InputFile(name, None, mode=mode & 0o777, source=os.path.join(root, name))
        if _is_text_with_braces(file.source) and may_have_fields(text := _text(file.source)):
            file, held = file._replace(text=text), held + len(text)
        if held > MAX_TEXT:
            raise _refusal(root, f"holds more than {MAX_TEXT >> 20} MiB of text to fill")
        files.append(file)
    if not files:
        raise _refusal(root, "is a folder without files")
    return Template(tuple(files), tuple(folders))


def read_template(path: str) -> Template:
    try:
        if os.path.isdir(path):
            return _read_folder(path)
        mode = 0o777 if os.access(path, os.X_OK) else 0o666
        return Template((InputFile(os.path.basename(path), _text(path), mode=mode, source=path),))
    except OSError as error:
        raise _refusal(error.filename or path, f"cannot be read: {error.strerror}") from None
