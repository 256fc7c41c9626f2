"""MRI with four coils and a third of the lines: the picture is sparse in wavelets."""

import matplotlib.pyplot as plt
import numpy as np
import resolvent as rv
from skimage import data, transform

size, random = 128, np.random.default_rng(0)
y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
truth = transform.resize(data.shepp_logan_phantom(), (size, size)) * np.exp(1j * x * y)
coils = np.array([np.exp(-(abs(x + 1j * y - at) ** 2) / 2) * at for at in [1, 1j, -1, -1j]])
lines = (random.random(size) < 0.25) | (abs(np.fft.fftfreq(size)) < 0.06)
scan = rv.Mask(np.tile(lines, (size, 1))) @ rv.FFT(truth.shape) @ rv.Diagonal(coils, truth.shape)
samples = scan(truth + random.normal(0, 0.01, truth.shape))

terms = rv.LeastSquares(scan, samples) + rv.L1(0.003) @ rv.Wavelet(truth.shape, "db4", 2)
found = rv.minimize(terms, tol=1e-4)

pictures = {"truth": abs(truth), "zero-filled": abs(scan.T(samples)), "found": abs(found.x)}
for axes, title in zip(plt.subplots(1, 3, figsize=(9, 3))[1], pictures, strict=True):
    axes.imshow(pictures[title], "gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
plt.show()
