"""Draws the pictures of the gallery and the guides, into docs/images.

Usage: python scripts/pictures.py
"""

import doctest
import runpy
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import resolvent as rv
import tifffile
from matplotlib import pyplot
from PIL import Image
from skimage import data

ROOT = Path(__file__).resolve().parent.parent
IMAGES = ROOT / "docs/images"
SAMPLES = ROOT / "samples"
WIDTH_INCHES = 9


def save(name: str) -> None:
    pyplot.savefig(IMAGES / name, dpi=100, bbox_inches="tight", pad_inches=0.04)
    pyplot.close()
    if name.endswith(".png"):
        # A palette keeps the repository small.
        Image.open(IMAGES / name).convert("RGB").quantize(128).save(IMAGES / name, optimize=True)


def side_by_side(name: str, pictures: dict[str, Any]) -> None:
    _, row = pyplot.subplots(1, len(pictures), figsize=(WIDTH_INCHES, 5), layout="compressed")
    for axes, (title, picture) in zip(row, pictures.items(), strict=True):
        axes.imshow(np.clip(picture, 0, 255).astype(np.uint8), "gray", vmin=0, vmax=255)
        axes.set_title(title)
        axes.set_axis_off()
    save(name)


def command(*line: Any) -> None:
    subprocess.run([sys.executable, "-m", "resolvent", *map(str, line), "--quiet"], check=True)


def names_of(guide: str) -> dict[str, Any]:
    """Runs a guide's snippets, so that its picture shows the same problem."""
    names: dict[str, Any] = {}
    text = (ROOT / "docs/guides" / guide).read_text("utf-8")
    for example in doctest.DocTestParser().get_examples(text):
        exec(example.source, names)
    return names


def gallery() -> None:
    (IMAGES / "gallery").mkdir(exist_ok=True)
    for example in sorted((ROOT / "examples").glob("*.py")):
        runpy.run_path(str(example))
        save(f"gallery/{example.stem}.png")


def photographs() -> None:
    shaken, cat, noisy = (
        np.asarray(Image.open(SAMPLES / name))
        for name in ["astronaut-shaken.jpg", "cat-blurred.png", "camera-noisy.png"]
    )
    sharp = rv.deblur(shaken, "auto", channel_axis=-1).x
    side_by_side("guide-deblur.jpg", {"A JPEG with motion blur": shaken, "--psf auto": sharp})

    cats = {f"disk:{size}": rv.deblur(cat, f"disk:{size}", channel_axis=-1).x for size in [3, 4, 5]}
    side_by_side("guide-cat.jpg", {"Before": cat, "After": cats["disk:4"]})
    side_by_side("guide-psf.jpg", {psf: x[30:210, 50:270] for psf, x in cats.items()})

    default = rv.denoise(noisy).weight
    weights = {"Too low": default / 3, "The default": default, "Too high": 3 * default}
    results = {
        f"{name}: {own:.0f}": rv.denoise(noisy, own, regularizer="adaptive").x
        for name, own in weights.items()
    }
    side_by_side("guide-weights.jpg", {"The data": noisy, **results})

    portrait = data.astronaut()[:256, 100:356]
    grainy = portrait + np.random.default_rng(0).normal(0, 25, portrait.shape)
    results = {
        name: rv.denoise(grainy, regularizer=name, channel_axis=-1).x
        for name in ["tv", "smooth", "adaptive"]
    }
    crops = {name: x[20:200, 55:195] for name, x in {"The data": grainy, **results}.items()}
    side_by_side("guide-regularizers.jpg", crops)


def microscopy(scratch: Path) -> None:
    model = ["--psf", "widefield:na=1.4,wavelength=520nm", "--loss", "poisson", "--background", 100]
    output = ["--output-type", "f32", "-o", scratch / "sharp.tif"]
    command("deblur", SAMPLES / "shells.tif", *model, *output)

    stacks = {"data": SAMPLES / "shells.tif", "result": scratch / "sharp.tif"}
    widths = [1, 1, 1.6, 1.6]
    _, row = pyplot.subplots(1, 4, figsize=(11, 3), width_ratios=widths, layout="compressed")
    for column, (name, path) in enumerate(stacks.items()):
        stack = tifffile.imread(path)
        row[column].imshow(stack[8], "magma")
        row[column].set(title=f"A plane: {name}", xticks=[], yticks=[])
        row[column + 2].imshow(stack[:, 44], "magma", aspect=0.2 / 0.08)
        row[column + 2].set(title=f"From the side: {name}", xticks=[], yticks=[])
    save("guide-stack.png")


def video(scratch: Path) -> None:
    parts = {"Background": "--low-rank", "Foreground": "--sparse", "Mask": "--mask"}
    outputs = [word for name, option in parts.items() for word in [option, scratch / name]]
    command("separate", SAMPLES / "balls.mp4", *outputs)

    frame = 20
    decode = ["ffmpeg", "-v", "error", "-i", SAMPLES / "balls.mp4", scratch / "%02d.png"]
    subprocess.run(list(map(str, decode)), check=True)
    files = {"A frame": sorted(scratch.glob("*.png"))[frame]}
    files |= {name: sorted((scratch / name).iterdir())[frame] for name in parts}
    side_by_side("guide-video.jpg", {name: np.asarray(Image.open(files[name])) for name in files})


def tables() -> None:
    table = np.genfromtxt(SAMPLES / "diabetes.csv", delimiter=",", names=True)
    names = list(table.dtype.names or [])[:-1]
    columns = np.transpose([table[name] / table[name].std() for name in names])
    chosen = rv.fit(columns, table["progression"])
    weights, losses = np.transpose(chosen.cross_validation)
    path = [rv.fit(columns, table["progression"], weight).coefficients for weight in weights]

    _, (left, right) = pyplot.subplots(1, 2, figsize=(WIDTH_INCHES, 3), layout="constrained")
    left.semilogx(weights, path, label=names)
    left.set(xlabel="weight", ylabel="coefficient × the column's spread")
    left.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    right.semilogx(weights, losses, color="black")
    right.axvline(chosen.weight, linestyle=":", color="grey", label="the default")
    right.set(xlabel="weight", ylabel="held-out loss")
    right.legend()
    save("guide-path.png")


def own_problem() -> None:
    guide = names_of("own-problem.md")
    x = guide["x"]
    _, row = pyplot.subplots(1, 3, figsize=(WIDTH_INCHES, 2.5), sharey=True, layout="constrained")
    for axes, weight in zip(row, [0.0003, 0.1, 3], strict=True):
        found = rv.minimize(guide["loss"] + weight * guide["jumps"] + rv.Box(0, 1)(x))
        axes.plot(np.arange(0, 400, 4), guide["data"], ".", color="silver", label="data")
        axes.plot(found[x], label="found")
        axes.set_title(f"weight {weight}")
    axes.legend()
    save("guide-own.png")


def through_cvxpy() -> None:
    guide = names_of("cvxpy.md")
    pyplot.figure(figsize=(WIDTH_INCHES, 2.8))
    pyplot.plot(guide["data"], ".", color="silver", label="data")
    for weight in [1, 100, 100_000]:
        guide["weight"].value = weight
        guide["problem"].solve(solver=guide["Resolvent"]())
        pyplot.plot(guide["curve"].value, label=f"weight {weight}")
    pyplot.legend()
    save("guide-cvxpy.png")


if __name__ == "__main__":
    matplotlib.use("agg")
    warnings.filterwarnings("ignore", ".*non-interactive")
    gallery()
    photographs()
    with tempfile.TemporaryDirectory() as folder:
        microscopy(Path(folder))
        video(Path(folder))
    tables()
    own_problem()
    through_cvxpy()
