"""Runs the code of the manual's pages, which gives their output and their pictures.

    python docs/pages.py draw FOLDER     draws every picture, for the site
    python docs/pages.py update PAGE...  rewrites the output and the pictures that pages show

A page's `python` blocks run in turn as one script, in an empty folder. A `text` block that follows
one is its output, or the end of that after a first line `...`. An `sh` block runs if it has such an
output. A comment before a block says more about it:

    <!-- file NAME -->    the block is saved under that name
    <!-- within 20% -->   the output's numbers may be that far off, and not only by one last digit
    <!-- varies -->       only the output's first word and its number of lines are held to
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]

BLOCK = re.compile(
    r"^(?:<!-- (?P<note>.*) -->\n)?```(?P<kind>\S*)\n(?P<text>(?:.*\n)*?)```\n\n?", re.MULTILINE
)
NUMBER = re.compile(r"(?<![\w.])(-?\d+\.?\d*(?:e[-+]?\d+)?)")
END = "\x1e"  # Ends the output of a block.


def steps(page):
    """For each block that is run or saved, its Python code and the block of its output or None."""
    blocks = [*BLOCK.finditer(page.read_text(encoding="utf-8"))]
    for block, after in zip(blocks, [*blocks[1:], None], strict=False):
        follows = after and after.start() == block.end() and after["kind"] == "text"
        shown = after if follows else None
        if (block["note"] or "").startswith("file "):
            path = f"pathlib.Path({block['note'][5:]!r})"
            yield f"{path}.write_text({block['text']!r}, 'utf-8'); {path}.chmod(0o755)", None
        elif block["kind"] == "python":
            yield block["text"], shown
        elif block["kind"] == "sh" and shown:
            yield f"subprocess.run(['sh', '-ec', {block['text']!r}], check=True)", shown


def pictures(page):
    """Those that the page's code draws. A page without code shows only pictures that are kept."""
    if not any(steps(page)):
        return []
    return re.findall(r"images/([\w-]+\.(?:png|gif))", page.read_text(encoding="utf-8"))


def run(page, folder):
    """Pairs of an output block of the page and what its code printed."""
    code, blocks = zip(*steps(page), strict=True)
    script = "import pathlib, subprocess\n" + f"\nprint(end={END!r})\n".join(code)
    Path(folder, "page.py").write_text(script, encoding="utf-8")
    Path(folder, "examples").symlink_to(ROOT / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = subprocess.check_output(
        [sys.executable, "-u", "page.py"],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg", "PATH": path, "PYTHONDONTWRITEBYTECODE": "1"},
        encoding="utf-8",
        timeout=110,
    )
    pairs = zip(blocks, printed.split(END), strict=True)
    return [(block, abridged(text, block["text"])) for block, text in pairs if block]


def abridged(printed, shown):
    if not shown.startswith("...\n"):
        return printed
    return "".join(["...\n", *printed.splitlines(keepends=True)[1 - shown.count("\n") :]])


def agrees(shown, printed, note=None):
    """Whether output that the manual shows is still true of what was printed."""
    if note == "varies":
        return shown.split()[:1] == printed.split()[:1] and shown.count("\n") == printed.count("\n")
    share = Decimal(note.removeprefix("within ").rstrip("%")) / 100 if note else 0
    old, new = NUMBER.split(shown), NUMBER.split(printed)
    if ["".join(words.split()) for words in old[::2]] != ["".join(w.split()) for w in new[::2]]:
        return False
    for was, now in zip(map(Decimal, old[1::2]), map(Decimal, new[1::2]), strict=True):
        place = min(was.as_tuple().exponent, now.as_tuple().exponent)
        digit = Decimal(10) ** place if place else 0
        if abs(now - was) > max(digit, share * abs(was)):
            return False
    return True


def draw(page, target):
    """Runs the page, puts its pictures in `target`, and returns its outputs."""
    from PIL import Image

    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        outputs = run(page, folder)
        for name in pictures(page):
            if name.endswith(".png"):  # A palette makes the file a third of the size.
                picture = Image.open(Path(folder, name)).convert("RGB")
                picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(target / name)
            else:
                shutil.copy(Path(folder, name), target)
    return outputs


def update(page):
    text = page.read_text(encoding="utf-8")
    for block, printed in reversed(draw(page, ROOT / "docs/images")):
        text = text[: block.start("text")] + printed + text[block.end("text") :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["draw", folder]:
            shutil.copytree(ROOT / "docs/images", folder, dirs_exist_ok=True)
            for page in filter(pictures, PAGES):
                draw(page, Path(folder))
        case ["update", *names] if names:
            for name in names:
                update(Path(name))
        case _:
            sys.exit(__doc__)
