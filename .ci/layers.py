"""Fails if modules depend on each other in a circle, or a layer of sbi-common uses a higher one.

It reads the `crate::` and `super::` paths of every crate's source, less comments and tests. The layers of sbi-common
are the groups of `mod` lines in its lib.rs, from the bottom. Run it in the top folder of the repository.
"""

import graphlib
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path

LAYERED = Path("sbi-common/src")

Module = tuple[str, ...]
# For each pair of sibling modules, a file in which the first uses the second.
Uses = dict[tuple[Module, Module], Path]


def code_of(file: Path) -> str:
    """The file without its comments, and without the tests at its end."""
    code = re.split(r"#\[cfg\(test\)\]\s*(?:pub\S* )?mod \w+ \{", file.read_text())[0]
    return re.sub(r"^\s*//.*", "", code, flags=re.MULTILINE)


def paths_in(code: str, start: str) -> Iterator[Module]:
    """Every path that begins with the pattern `start`, with the braces of `use` lists multiplied out."""
    for found in re.finditer(start, code):
        open_lists: list[Module] = []
        path: Module = ()
        for token in re.finditer(r"\s+as \w+|::|\w+|\S", code[found.start() : found.start() + 4000]):
            word = token.group().strip()
            if word == "{" and code[found.start() + token.start() - 1] == ":":
                open_lists.append(path)
            elif word in (",", "}") and open_lists:
                yield path
                path = open_lists[-1] if word == "," else open_lists.pop()
                if not open_lists:
                    break
            elif re.fullmatch(r"\w+|\*", word) and (
                open_lists or not path or code[found.start() + token.start() - 1] == ":"
            ):
                path += (word,)
            elif word != "::" and not word.startswith("as "):
                yield path
                break


def uses_in(source: Path) -> Uses:
    files: dict[Module, Path] = {}
    for file in source.rglob("*.rs"):
        parts = file.relative_to(source).with_suffix("").parts
        if not {"tests", "testing"} & set(parts):
            files[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = file

    # A name that a parent re-exports or imports stands for the child that defines it.
    defined_in: dict[Module, Module] = {}
    for parent, file in files.items():
        for path in paths_in(code_of(file).replace("use self::", "use "), r"(?<=use )(?!crate|super)\w"):
            if (*parent, path[0]) in files:
                defined_in[(*parent, path[-1])] = (*parent, path[0])

    uses: Uses = {}
    for module, file in files.items():
        for path in paths_in(code_of(file), r"(?<![\w$:])(?:crate|super)::"):
            base = () if path[0] == "crate" else module[: len(module) - path.count("super")]
            used = base + tuple(word for word in path if word not in ("crate", "super"))
            shared = next((n for n, pair in enumerate(zip(module, used, strict=False)) if pair[0] != pair[1]), None)
            if shared is not None:
                sibling = used[: shared + 1]
                sibling = sibling if sibling in files else defined_in.get(sibling, sibling)
                if sibling in files and sibling != module[: shared + 1]:
                    uses[module[: shared + 1], sibling] = file
    return uses


def circles(uses: Uses) -> Iterator[str]:
    order: graphlib.TopologicalSorter[Module] = graphlib.TopologicalSorter()
    for user, used in uses:
        order.add(used, user)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        circle: list[Module] = error.args[1]
        steps = (f"{uses[user, used]} uses {'::'.join(used)}" for user, used in itertools.pairwise(circle))
        yield "a circle: " + ", ".join(steps)


def upward(uses: Uses, lib: Path) -> Iterator[str]:
    groups = lib.read_text().split("\n\n")
    layer = {
        name: n for n, group in enumerate(groups) for name in re.findall(r"^(?:pub )?mod (\w+);", group, re.MULTILINE)
    }
    for (user, used), file in uses.items():
        if len(user) == 1 and layer[used[0]] > layer[user[0]]:
            yield f"{file} uses {used[0]}, which is in a higher layer than {user[0]}"


def main() -> int:
    faults: list[str] = []
    count = 0
    for source in sorted(
        lib.parent for pattern in ("src", "*/src", "*/*/src") for lib in Path().glob(f"{pattern}/lib.rs")
    ):
        uses = uses_in(source)
        count += len(uses)
        faults += circles(uses)
        if source == LAYERED:
            faults += upward(uses, source / "lib.rs")
    print(*faults, f"{count} dependencies between modules, {len(faults)} faults", sep="\n")
    return 1 if faults or not count else 0


if __name__ == "__main__":
    sys.exit(main())
