"""A docs page whose tables and figures come from a run."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"


class Page:
    """Writes the page `name` of the docs into `folder`, with the same text and new results."""

    def __init__(self, name: str, folder: Path) -> None:
        self.path, self.images = folder / name, folder / "images"
        self.images.mkdir(parents=True, exist_ok=True)
        if not self.path.exists():
            self.path.write_bytes((DOCS / name).read_bytes())

    def table(self, name: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        """Prints a table, and puts it between the page's two comments with this name."""
        lines = [header, ["---"] * len(header), *rows]
        table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
        print(table, end="\n\n", flush=True)
        before, _, after = re.split(f"<!-- /?{name} -->", self.path.read_text("utf-8"))
        text = f"{before}<!-- {name} -->\n{table}\n<!-- /{name} -->{after}"
        self.path.write_text(text, "utf-8")

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.images / f"{name}.png", dpi=80)


def panels(rows: int, columns: int, height: float = 3.1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(12, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)
