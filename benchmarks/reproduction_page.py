"""Write docs/reproduction.md from the recomputed rows: python benchmarks/reproduction_page.py"""

from collections import Counter
from pathlib import Path

from balance_gym.base.atomic import write_text
from balance_gym.cli.output import shown
from balance_gym.published.catalogue import by_source, modules

INTRODUCTION = """# Reproduction

```text
balance-gym reproduce [AUTHOR] [--json] [--us06 FILE]
```

The command recomputes the publications' figures, and exits with 1 if one that should match does not.
One parameter set serves all rows of a publication.
`benchmarks/reproduction_page.py` writes this page from the same rows.

| Status | Meaning | Rows |
|---|---|---:|
| `predicted` | Inside its tolerance, and no parameter was fitted to it | {predicted} |
| `fitted` | Used to set a parameter that the publication leaves out. The note names it | {fitted} |
| `differs` | Outside its tolerance, for the reason in the note | {differs} |

The modular battery runs on a generated US06-like cycle, or on the EPA's own file if `--us06` gives it.
"""


def main() -> None:
    rows = [row for module in modules() for row in module.rows()]
    lines = [INTRODUCTION.format_map(Counter(row.status for row in rows))]
    for source, table, notes in by_source(rows):
        lines += [f"## {source}\n", "| " + " | ".join(map(str.capitalize, table[0])) + " |", "|---" * 7 + "|"]
        lines += [
            "| " + " | ".join(shown(value).replace("|", r"\|") for value in row.values()) + " |"
            for row in table
        ]
        lines += ["", *(f"{number}. {note}" for number, note in enumerate(notes, 1)), ""]
    write_text(Path(__file__).parents[1] / "docs" / "reproduction.md", "\n".join(lines).rstrip() + "\n")


if __name__ == "__main__":
    main()
