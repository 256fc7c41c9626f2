"""What goes in comes out, as Pillow, tifffile and NumPy read it."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def copy(command, source, target):
    command.solve("denoise", source, "-o", target, "--weight", 0)


def shown(path):
    return np.asarray(ImageOps.exif_transpose(Image.open(path)).convert("RGBA"), dtype=int)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA"])
def test_png_displays_as_before(command, photo, mode):
    picture = Image.fromarray(np.dstack([photo, photo[::-1, ::-1, 0]]))
    picture.convert(mode).save("in.png", icc_profile=PROFILE)
    copy(command, "in.png", "out.png")
    assert (shown("out.png") == shown("in.png")).all()
    assert Image.open("out.png").info["icc_profile"] == PROFILE


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA", "CMYK"])
def test_tiff_displays_as_before(command, photo, mode):
    picture = Image.fromarray(photo).convert(mode)
    picture.save("in.tif", compression="tiff_lzw", icc_profile=PROFILE, dpi=(300, 150))
    copy(command, "in.tif", "out.tif")
    assert (shown("out.tif") == shown("in.tif")).all()
    info = Image.open("out.tif").info
    assert (info["icc_profile"], info["dpi"]) == (PROFILE, (300, 150))


def test_alpha_is_not_smoothed(command, photo):
    Image.fromarray(np.dstack([photo, photo[..., 0]])).save("in.png")
    command.solve("denoise", "in.png", "-o", "out.png")
    result = shown("out.png")
    assert (result[..., 3] == photo[..., 0]).all()
    assert result[:, :10, 0].std() < 0.8 * photo[:, :10, 0].std()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("target", ["out.jpg", "out.png"])
def test_jpeg_orientation_and_profile(command, orientation, target):
    ramp = np.add.outer(np.arange(24) * 7, np.arange(40) * 2).astype(np.uint8)
    exif = Image.Exif()
    exif.update({0x0112: orientation, 0x0110: "a camera"})
    Image.fromarray(ramp).convert("RGB").save("in.jpg", exif=exif, icc_profile=PROFILE)
    copy(command, "in.jpg", target)
    assert abs(shown(target) - shown("in.jpg")).max() <= 3
    assert Image.open(target).info["icc_profile"] == PROFILE
    assert Image.open(target).getexif()[0x0110] == "a camera"


def test_deep_values_survive(command):
    Image.fromarray(np.array([[1, 256, 65535]], np.uint16)).save("in.png")
    copy(command, "in.png", "out.png")
    assert np.asarray(Image.open("out.png")).tolist() == [[1, 256, 65535]]
    tifffile.imwrite("in.tif", np.array([[-1.5, 1000.25]], np.float32))
    copy(command, "in.tif", "out.tif")
    assert np.asarray(Image.open("out.tif")).tolist() == [[-1.5, 1000.25]]


@pytest.mark.parametrize("kind", ["u1", "i1", ">u2", "i2", "u4", "i4", "f4", "f8"])
@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_tiff_stacks_keep_their_type(command, photo, kind, planar):
    stack = np.stack([photo // 2, photo // 3]).astype(kind)
    stored = np.moveaxis(stack, 3, 1) if planar == "separate" else stack
    options = {"photometric": "rgb", "planarconfig": planar}
    options |= {"tile": (16, 16)} if planar == "contig" else {"rowsperstrip": 8}
    tifffile.imwrite("in.tif", stored, compression="zlib", **options)
    copy(command, "in.tif", "out.tif")
    result = tifffile.imread("out.tif")
    assert result.dtype == stack.dtype.newbyteorder("=")
    assert (result == stack).all()


def test_every_npy_type_gives_the_same_result(command, photo):
    mask = photo[..., 0] > 65
    results = []
    for kind in ["?", "u1", "i8", "f2", "f4", ">f8", ">i2"]:
        for order in "CF":
            np.save("in.npy", np.asarray(mask, dtype=kind, order=order))
            command.solve("denoise", "in.npy", "-o", "out.npy", "--weight", 0.3)
            results.append(np.load("out.npy"))
    assert np.ptp(results, axis=0).max() < 1e-6
    assert 0 < results[0].min() < results[0].max() < 1


def test_integers_saturate(command):
    Image.fromarray(np.tile(np.repeat([0, 255], 4), (8, 3)).astype(np.uint8)).save("in.png")
    for target in ["out.npy", "out.png"]:
        command.solve("deblur", "in.png", "-o", target, "--psf", "gaussian:1", "--weight", 1)
    exact = np.load("out.npy")
    assert exact.min() < -5
    assert exact.max() > 260
    assert abs(np.asarray(Image.open("out.png")) - exact.clip(0, 255)).max() <= 0.5


def test_floats_from_zero_to_one_fill_a_png(command):
    np.save("in.npy", np.array([[0, 0.5, 1]]))
    done = command.run("denoise", "in.npy", "-o", "out.png", "--weight", 0)
    assert "1 as white" in done.stderr
    assert np.asarray(Image.open("out.png")).tolist() == [[0, 32768, 65535]]


@pytest.mark.parametrize("name", ["in.png", "in.jpg", "in.tif", "in.npy"])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
def test_truncated_files(command, photo, name, share):
    np.save(name, photo) if name == "in.npy" else Image.fromarray(photo).save(name)
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: int(share * len(whole))])
    message = command.refuse("denoise", name, "-o", "out.png")
    assert name in message
    assert "truncated" in message


def test_absurd_headers(command, photo):
    header = b"IHDR" + struct.pack(">IIBBBBB", 10**6, 10**6, 8, 0, 0, 0, 0)
    chunk = struct.pack(">I", 13) + header + struct.pack(">I", zlib.crc32(header))
    Path("in.png").write_bytes(b"\x89PNG\r\n\x1a\n" + chunk)
    with open("in.npy", "wb") as file:
        claim = {"descr": "<f4", "fortran_order": False, "shape": (2**31, 2**31)}
        np.lib.format.write_array_header_1_0(file, claim)
    tifffile.imwrite("in.tif", photo)
    with tifffile.TiffFile("in.tif", mode="r+") as file:
        file.pages[0].tags["ImageWidth"].overwrite(2**31)
    for name in ["in.png", "in.npy", "in.tif"]:
        assert "--max-samples" in command.refuse("denoise", name, "-o", "out.npy")
    np.save("in.npy", photo)
    assert "size limit" in command.refuse("denoise", "in.npy", "-o", "o.npy", "--max-samples", 99)


def test_bad_values_are_named(command):
    np.save("in.npy", np.ones((3, 5), complex))
    assert "complex" in command.refuse("denoise", "in.npy", "-o", "out.npy")
    tifffile.imwrite("in.tif", np.array([[1, 2, 3], [4, 5, np.nan]], np.float32))
    assert "NaN at index [1, 2]" in command.refuse("denoise", "in.tif", "-o", "out.tif")
