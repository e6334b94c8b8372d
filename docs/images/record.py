"""Makes the manual's pictures from a real lab: the demo's recording, two screens and the ladders of the concepts page.

python3 docs/images/record.py target/release/sbilab

It needs tmux, and takes about a minute.
"""

import html
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

IMAGES = Path(__file__).parent
COLUMNS, ROWS = 120, 35
CELL_WIDTH, CELL_HEIGHT = 8, 17
FOREGROUND, BACKGROUND = "#d0d4da", "#14171c"
# The recording takes a frame this often, and shows each for a little less.
FRAME_SECONDS, SHOWN_SECONDS = 2.0, 1.6
# Each picture of the concepts page: its lesson, and the options that pick one ladder out of that.
LADDERS = {
    "registration": ["registration", "--fold"],
    "model-b": ["models", "--filter", "node:amf-b !op:AccessToken !op:NFManagement"],
    "model-d": ["discovery", "--last", "3"],
    "failover": ["failover", "--fold"],
    "roaming": ["roaming-prins", "--supi", "0091"],
}
# Of these lessons' hops, only the first trace that has this word, as a procedure or a decision, is kept.
MARKERS = {"registration": "register", "failover": "reselected"}


@dataclass(frozen=True)
class Style:
    foreground: str = FOREGROUND
    background: str | None = None
    bold: bool = False


def colour(index: int) -> str:
    """One of the 240 colours that are the same in every terminal."""
    if index >= 232:
        return "#" + f"{8 + 10 * (index - 232):02x}" * 3
    levels = [(index - 16) // divisor % 6 for divisor in (36, 6, 1)]
    return "#" + "".join(f"{level and 55 + 40 * level:02x}" for level in levels)


def restyled(style: Style, parameters: str) -> Style:
    codes = iter(int(code or 0) for code in parameters.split(";"))
    for code in codes:
        if code in (38, 48):
            next(codes)  # 5, which says that an index follows
            chosen = colour(next(codes))
            style = replace(style, foreground=chosen) if code == 38 else replace(style, background=chosen)
        elif code in (1, 22):
            style = replace(style, bold=code == 1)
        elif code == 39:
            style = replace(style, foreground=FOREGROUND)
        elif code == 49:
            style = replace(style, background=None)
        elif code == 0:
            style = Style()
    return style


def rows_of(screen: str) -> Iterator[str]:
    """Each row of a captured screen as SVG. tmux lets a style run on from one row to the next."""
    style = Style()
    for line in screen.splitlines():
        column, elements = 0, ""
        for at, piece in enumerate(re.split(r"\x1b\[([\d;]*)m", line)):
            if at % 2:
                style = restyled(style, piece)
                continue
            if style.background and piece:
                area = f'x="{column * CELL_WIDTH}" width="{len(piece) * CELL_WIDTH}" height="{CELL_HEIGHT}"'
                elements += f'<rect {area} fill="{style.background}"/>'
            # Each run of words is placed and stretched by itself, so that the columns line up in any font.
            for run in re.finditer(r"\S+(?: \S+)*", piece):
                place = f'x="{(column + run.start()) * CELL_WIDTH}" y="13" textLength="{len(run[0]) * CELL_WIDTH}"'
                weight = ' font-weight="bold"' if style.bold else ""
                elements += f'<text {place} fill="{style.foreground}"{weight}>{html.escape(run[0])}</text>'
            column += len(piece)
        yield elements


def picture(screens: list[str]) -> str:
    """The screens as one SVG, which shows them in turn. A row that several have is written once."""
    known: dict[str, int] = {}
    frames = ""
    height = ROWS * CELL_HEIGHT
    for number, screen in enumerate(screens):
        for row, elements in enumerate(rows_of(screen)):
            y = number * height + row * CELL_HEIGHT
            frames += f'<use href="#r{known.setdefault(elements, len(known))}" y="{y}"/>'
        frames += "\n"
    rows = "\n".join(f'<g id="r{number}">{elements}</g>' for elements, number in known.items())
    count = len(screens)
    animation = (
        f"#frames {{ animation: play {count * SHOWN_SECONDS:.1f}s steps({count}) infinite }}"
        f"@keyframes play {{ to {{ transform: translateY(-{count * height}px) }} }}"
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {COLUMNS * CELL_WIDTH} {height}" '
        f'width="{COLUMNS * CELL_WIDTH}" font-family="DejaVu Sans Mono,Menlo,Consolas,monospace" font-size="13.3">'
        f'<style>{animation}</style><rect width="100%" height="100%" fill="{BACKGROUND}"/>\n'
        f'<defs>{rows}</defs>\n<g id="frames">{frames}</g></svg>\n'
    )


class Terminal:
    """A tmux server of its own, with one window."""

    def __init__(self, folder: str) -> None:
        self.socket = f"{folder}/tmux"

    def tmux(self, *arguments: str) -> str:
        command = ["tmux", "-u", "-f", "/dev/null", "-S", self.socket, *arguments]
        return subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout

    def screen(self) -> str:
        return self.tmux("capture-pane", "-p", "-e")

    def shows(self, text: str) -> bool:
        return text in self.tmux("capture-pane", "-p")

    def wait_for(self, text: str) -> None:
        deadline = time.monotonic() + 60
        while not self.shows(text):
            if time.monotonic() > deadline:
                sys.exit(f"the dashboard never showed {text!r}")
            time.sleep(0.1)


@contextmanager
def dashboard(sbilab: str, *options: str) -> Iterator[Terminal]:
    with tempfile.TemporaryDirectory() as folder:
        terminal = Terminal(folder)
        look = ["env", "SBILAB_THEME=dark", "SBILAB_ASCII=0"]
        lab = [sbilab, "up", "--config", "default", "--base-port", "0", "--state", f"{folder}/state", *options]
        terminal.tmux("new-session", "-d", "-x", str(COLUMNS), "-y", str(ROWS), *look, *lab)
        try:
            yield terminal
        finally:
            terminal.tmux("kill-server")
            # Closing its window shuts the lab down, and it must be done with its folder before that goes.
            time.sleep(3)


def record_demo(sbilab: str) -> None:
    with dashboard(sbilab, "--demo") as terminal:
        started = time.monotonic()
        terminal.wait_for("Demo: Roaming")
        screens: list[str] = []
        while not terminal.shows("The crowd has gone"):
            if time.monotonic() - started > 120:
                sys.exit("the demo did not come to its end")
            time.sleep(FRAME_SECONDS / 2)
            screens.append(terminal.screen())
            time.sleep(FRAME_SECONDS / 2)
        print(f"From the start to the end of the third scene: {time.monotonic() - started:.0f} s")
        (IMAGES / "demo.svg").write_text(picture(screens), encoding="utf-8")


def record_screens(sbilab: str) -> None:
    with dashboard(sbilab) as terminal:
        terminal.wait_for("New here?")
        time.sleep(12)  # for the charts to have something in them
        (IMAGES / "overview.svg").write_text(picture([terminal.screen()]), encoding="utf-8")
        terminal.tmux("send-keys", "u", "Enter")
        terminal.wait_for("Procedure: register")
        (IMAGES / "ladder.svg").write_text(picture([terminal.screen()]), encoding="utf-8")


def export_ladders(sbilab: str) -> None:
    for name, (lesson, *options) in LADDERS.items():
        with tempfile.TemporaryDirectory() as folder:
            hops = Path(folder, "hops.jsonl")
            subprocess.run([sbilab, "export", "--lesson", lesson, "--output", hops], check=True)
            if name in MARKERS:
                marked = next(line for line in hops.read_text().splitlines() if f'"{MARKERS[name]}"' in line)
                options += ["--trace", re.findall(r'"trace":"(\w+)"', marked)[0]]
            subprocess.run(
                [sbilab, "export", "--input", hops, "--output", IMAGES / f"{name}.svg", *options], check=True
            )


if __name__ == "__main__":
    binary = str(Path(sys.argv[1]).resolve())
    record_demo(binary)
    record_screens(binary)
    export_ladders(binary)
