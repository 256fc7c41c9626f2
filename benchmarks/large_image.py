"""Time and peak memory of deblurring a 12-megapixel grey photograph with the defaults.

Usage: python benchmarks/large_image.py target/release/resolvent
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data


def main(program: str, folder: Path) -> None:
    scene = np.pad(data.camera(), [(0, 3000 - 512), (0, 4000 - 512)], "symmetric")
    seen = ndimage.gaussian_filter(scene.astype(np.float32), 1.5)
    seen += 2 * np.random.default_rng(0).standard_normal(seen.shape, np.float32)
    Image.fromarray(seen.round().clip(0, 255).astype(np.uint8)).save(folder / "in.png")
    line = [program, "deblur", folder / "in.png", "-o", folder / "out.png", "--psf", "gaussian:1.5"]
    report = json.loads(subprocess.check_output([*map(str, line), "--json"]))
    peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"{report['status']} after {report['iterations']} iterations, {report['seconds']:.1f} s")
    print(f"peak memory {peak / 1e6:.0f} MB, {peak / seen.nbytes:.1f} times the image as f32")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
