"""Checks the public interfaces against the listings in api/, which may only grow.

Usage: python scripts/api.py [--add]

It reads the output of `cargo doc`, the installed package and the command's help.
"""

import argparse
import html
import importlib
import inspect
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
RUST_CRATES = ["resolvent", "resolvent_mpi"]
PYTHON_MODULES = ["resolvent", "resolvent.methods", "resolvent.estimators", "resolvent.cvxpy"]
# The compiler's other automatic traits come and go with its version.
UNSTABLE_TRAITS = re.compile(r"Freeze|Unpin|UnwindSafe|StructuralPartialEq|TrivialClone|!")


def signature(markup: str) -> str:
    """Rust code on one line, without the parameters' names, on which no caller depends."""
    markup = re.sub(r'<a href="#"[^>]*>.*?</a>', "", markup)
    text = " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup.replace("<div", " <div"))).split())
    text = re.sub(r"(?<=\() |,? (?=\))|,$", "", text)
    return re.sub(r"(\(|, )[a-z_][a-z0-9_]*: ", r"\1", text).removeprefix("pub ")


def rust_items(docs: Path) -> Iterator[str]:
    for page in (page for crate in RUST_CRATES for page in (docs / crate).rglob("*.html")):
        text = page.read_text().split('id="blanket-implementations"')[0]
        module = "::".join(page.relative_to(docs).parent.parts)
        if 'http-equiv="refresh"' in text or page.name == "all.html":
            continue
        if page.name == "index.html":
            yield from (f"{module}::{name}" for name in re.findall(r'id="reexport\.(\w+)"', text))
            continue

        kind, name, _ = page.name.split(".")
        path = f"{module}::{name}"
        yield path
        if kind in ["fn", "constant"]:
            declaration = re.findall(r'item-decl"><code>(.*?)</code>', text, re.DOTALL)[0]
            yield f"{path}: {signature(declaration)}"
        for member in re.findall(r'id="(?:variant|structfield)\.([\w.]+)"', text):
            yield f"{path}: {member}"
        headers = r'<section id="[^"]*" class="(?:method|impl)">.*?code-header">(.*?)</h[34]>'
        for header in map(signature, re.findall(headers, text, re.DOTALL)):
            if not header.startswith("impl") or not UNSTABLE_TRAITS.search(header):
                yield f"{path}: {header}"


def parameters(path: str, function: Any) -> Iterator[str]:
    """Each parameter, with its place if it has one, and whether it may be left out."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return
    for place, parameter in enumerate(listed):
        is_placed = parameter.kind in [parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD]
        yield f"{path}({parameter.name})"
        if is_placed:
            yield f"{path}({parameter.name}) at {place}"
        if parameter.default is not parameter.empty:
            yield f"{path}({parameter.name}) is optional"


def python_items() -> Iterator[str]:
    def is_ours(value: Any) -> bool:
        return str(getattr(value, "__module__", "")).startswith("resolvent")

    for module in map(importlib.import_module, PYTHON_MODULES):
        own = [name for name, value in vars(module).items() if inspect.isfunction(value)]
        own = [name for name in own if getattr(module, name).__module__ == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if name[0] != "_"]):
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield path
            if callable(value):
                yield from parameters(path, value)

            for base in filter(is_ours, getattr(value, "__mro__", [])):
                for member in [*vars(base), *inspect.get_annotations(base)]:
                    is_method = inspect.isfunction(vars(base).get(member))
                    if member[0] != "_":
                        yield f"{path}.{member}"
                    if member[0] != "_" and is_method:
                        yield from parameters(f"{path}.{member}", getattr(value, member))


def command_items(program: list[str]) -> Iterator[str]:
    def help_of(*command: str) -> str:
        return subprocess.check_output([*program, *command, "--help"], text=True)

    listing = help_of().split("Commands:")[1].split("\n\n")[0]
    for command in sorted(set(re.findall(r"^  (\S+)", listing, re.MULTILINE)) - {"help"}):
        yield command
        for options in re.findall(r"^ {2,6}(-\w, )?(--[\w-]+)", help_of(command), re.MULTILINE):
            yield from (f"{command} {option.strip(', ')}" for option in options if option)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--add", action="store_true", help="add what is new to the listings")
    arguments = parser.parse_args()
    interfaces = {
        "rust": rust_items(ROOT / "target/doc"),
        "python": python_items(),
        "command": command_items([sys.executable, "-m", "resolvent"]),
    }

    complaints = []
    for name, items in interfaces.items():
        listing = ROOT / "api" / f"{name}.txt"
        promised, present = set(listing.read_text().splitlines()), set(items)
        complaints += [f"{name}: gone or changed: {item}" for item in sorted(promised - present)]
        if arguments.add:
            listing.write_text("".join(f"{item}\n" for item in sorted(promised | present)))
        else:
            new = sorted(present - promised)
            complaints += [f"{name}: not listed; --add promises it: {item}" for item in new]
    if complaints:
        sys.exit("\n".join(complaints))


if __name__ == "__main__":
    main()
