"""How far the default weight falls short of the best one, on photographs it was not fitted to.

Usage: python benchmarks/default_weight.py target/release/resolvent
"""

import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import color, data


def main(program: str, folder: Path) -> None:
    photographs = {
        "rocket": color.rgb2gray(data.rocket())[200:400, 220:420] * 255,
        "text": data.text()[:, 100:300],
        "gravel": data.gravel()[:200, :200],
        "tissue": color.rgb2gray(data.immunohistochemistry())[:200, :200] * 255,
    }
    offsets = np.arange(-8, 9)
    bell = np.exp(-0.5 * (offsets / 1.5) ** 2)
    blurs = {"none": np.ones((1, 1)), "gaussian": np.outer(bell, bell), "diagonal": np.eye(7)}
    random = np.random.default_rng(0)
    source, psf, result = (str(folder / name) for name in ["in.npy", "psf.npy", "out.npy"])

    def restore(*options: str) -> float:
        line = [program, "deblur", source, "-o", result, "--psf", psf, "--tol", "1e-3", "--json"]
        return float(json.loads(subprocess.check_output([*line, *options]))["weight"])

    shortfalls = []
    for name, blur, noise in itertools.product(photographs, blurs, [2, 8, 25]):
        scene, kernel = photographs[name].astype(float), blurs[blur] / blurs[blur].sum()
        seen = ndimage.convolve(scene, kernel) + random.normal(0, noise, scene.shape)
        np.save(source, seen[8:-8, 8:-8])
        np.save(psf, kernel)
        weight, errors = restore(), {}
        for power in range(-5, 6):
            restore("--weight", str(weight * 1.5**power))
            errors[power] = np.mean(np.square(np.load(result) - scene[8:-8, 8:-8]))
        shortfalls.append(10 * np.log10(errors[0] / min(errors.values())))
        print(f"{name:7} {blur:9} noise {noise:2}: {shortfalls[-1]:.2f} dB below the best weight")
    print(f"mean {np.mean(shortfalls):.2f} dB, worst {max(shortfalls):.2f} dB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
