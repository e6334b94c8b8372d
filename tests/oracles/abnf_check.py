"""Checks header lines against 3GPP's grammar: abnf_check.py GRAMMAR LINES.

Prints "match" or "mismatch" for each line.
"""

import re
import sys
from pathlib import Path

from abnf.parser import ParseError, Rule

# The package has RFC 5234's core rules built in, and 3GPP's file repeats them.
CORE = re.compile(r"(HTAB|LF|CR|SP|DQUOTE|DIGIT|ALPHA|VCHAR|WSP|CRLF|HEXDIG)\s*=")


class Grammar(Rule):
    """The rules of TS 29.500 Annex D."""


def main() -> None:
    grammar, lines = (Path(name).read_text("utf-8").splitlines() for name in sys.argv[1:])
    Grammar.load_grammar("".join(f"{line}\r\n" for line in grammar if not CORE.match(line)))
    for line in lines:
        name = line.partition(":")[0].lower().removeprefix("3gpp-")
        try:
            Grammar(f"{name}-Header").parse_all(line)
        except ParseError:
            print("mismatch")
        else:
            print("match")


if __name__ == "__main__":
    main()
