"""Files that other programs write are read whole, and they read ours back.

With a tiny weight, the result rounds to the input.
"""

import struct
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from conftest import ROOT
from PIL import Image, PngImagePlugin
from processes import capped

AS_IS = ["--weight", 1e-6, "--precision", "f64"]


def counts(shape, most=200, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, most, shape).astype(dtype)


def values_of(command, name):
    command.solve("denoise", name, *AS_IS, "-o", "read.npy")
    return np.load("read.npy")


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "u4", "f4", "f8"])
@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_fits_keeps_its_header_and_its_other_parts(command, dtype, name):
    data = counts((3, 9, 11), dtype=dtype)
    image = fits.PrimaryHDU(data, fits.Header({"OBJECT": "M 31 / core", "CRPIX1": 4.5}))
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "D", array=[1.0, 2.0])])
    fits.HDUList([image, table]).writeto(name, checksum=True)
    command.solve("denoise", name, *AS_IS, "-o", f"out-{name}")
    with fits.open(f"out-{name}", checksum=True) as found:
        found.verify("exception")
        assert found[0].data.dtype.newbyteorder("=") == dtype
        assert found[0].data == pytest.approx(data, abs=1e-4)
        assert (found[0].header["OBJECT"], found[0].header["CRPIX1"]) == ("M 31 / core", 4.5)
        assert list(found[1].data["flux"]) == [1, 2]


def test_fits_in_an_extension_with_a_scale_and_blanks(command):
    image = fits.ImageHDU(counts((9, 11), dtype="i2"), name="SCI")
    image.data[4, 5] = -1
    image.header.update(BSCALE=0.5, BZERO=10, BLANK=-1)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto("a.fits")
    assert "--mask nan" in command.refuse("denoise", "a.fits", "-o", "b.fits")
    command.solve("denoise", "a.fits", "--weight", 1e-3, "--mask", "nan", "-o", "b.fits")
    before, after = fits.getdata("a.fits", "SCI"), fits.getdata("b.fits", "SCI")
    assert np.isfinite(after).all()
    assert np.nanmax(abs(after - before)) < 0.01

    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(counts((9, 11)))]).writeto("c.fits")
    assert "not supported" in command.refuse("denoise", "c.fits", "-o", "d.fits")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(
    ("name", "shape", "dtype"),
    [("a.nii", (7, 8, 9), "i2"), ("a.nii.gz", (7, 8, 5, 2), "f4"), ("a.nii", (7, 8, 1), ">u2")],
)
def test_nifti_keeps_its_place_in_the_scanner(command, kind, name, shape, dtype):
    affine = np.array([[0, -2, 0, 9], [1, 0, 0, -4], [0, 0, 3, 1], [0, 0, 0, 1.0]])
    header = kind.header_class(endianness=">" if dtype[0] == ">" else "<")
    image = kind(counts(shape, dtype=dtype), affine, header, dtype=dtype)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a remark"))
    image.to_filename(name)
    command.solve("denoise", name, *AS_IS, "-o", f"out-{name}")
    found = nibabel.load(f"out-{name}")
    assert (type(found), found.get_data_dtype()) == (kind, image.get_data_dtype())
    assert found.get_fdata() == pytest.approx(image.get_fdata(), abs=1e-3)
    assert (found.affine == affine).all()
    assert found.header.extensions[0].get_content() == b"a remark"


def test_nifti_applies_its_scale(command):
    data = np.random.default_rng(0).normal(50, 3, (7, 8, 9))
    nibabel.Nifti1Image(data, np.eye(4), dtype="i2").to_filename("a.nii")
    assert values_of(command, "a.nii") == pytest.approx(data.T, abs=1e-3)


@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "f2", "f4", ">f4"])
@pytest.mark.parametrize("shape", [(9, 11), (5, 9, 11), (2, 5, 9, 11)])
def test_mrc_keeps_its_header_and_stays_valid(command, dtype, shape):
    data = counts(shape, 100, dtype)
    with mrcfile.new("a.mrc", data) as file:
        file.voxel_size = (1.5, 1.5, 3)
        file.header.origin = (1, 2, 3)
        file.set_extended_header(np.frombuffer(b"extended", "V1"))
        file.header.exttyp = b"MRCO"
    command.solve("denoise", "a.mrc", *AS_IS, "-o", "b.mrc")
    assert mrcfile.validate("b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert file.data.astype(float) == pytest.approx(data.astype(float), abs=1e-3)
        assert file.voxel_size.item() == (1.5, 1.5, 3)
        assert (file.header.origin.item(), file.extended_header.tobytes()) == (
            (1, 2, 3),
            b"extended",
        )


def test_a_stack_goes_into_every_format_with_its_spacing(command):
    data = counts((5, 9, 11))
    about = {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("a.tif", data, imagej=True, resolution=(2, 2), metadata=about)
    for name in ["b.fits", "b.nii", "b.mrc"]:
        command.solve("denoise", "a.tif", *AS_IS, "-o", name)
    assert (fits.getdata("b.fits") == data).all()
    assert (data == nibabel.load("b.nii").get_fdata().T).all()
    assert nibabel.load("b.nii").header.get_zooms() == pytest.approx((5e-4, 5e-4, 2e-3))
    assert mrcfile.validate("b.mrc")
    assert (mrcfile.read("b.mrc") == data).all()


@pytest.mark.parametrize("order", "CF")
def test_an_array_of_five_axes(command, order):
    data = np.asarray(counts((2, 3, 2, 9, 11)), order=order)
    np.save("a.npy", data)
    assert "--axes" in command.refuse("denoise", "a.npy", "-o", "b.npy")
    command.solve("denoise", "a.npy", "--axes", "TZCYX", *AS_IS, "-o", "b.npy")
    assert np.load("b.npy") == pytest.approx(data, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        *[("a.webp", mode) for mode in ["RGB", "RGBA"]],
        *[("a.bmp", mode) for mode in ["L", "RGB"]],
        *[("a.pgm", "L"), ("a.ppm", "RGB"), ("a.pgm", "I;16")],
    ],
)
def test_webp_bmp_and_pnm(command, photo, name, mode):
    wide = Image.fromarray(counts((9, 11), 60000))
    picture = wide if mode == "I;16" else Image.fromarray(photo).convert(mode)
    if mode == "RGBA":
        picture.putalpha(100)
    picture.save(name, lossless=True)
    command.solve("denoise", name, *AS_IS, "-o", f"out-{name}")
    assert np.array_equal(Image.open(f"out-{name}"), picture)


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((37, 45), "u2", {"tile": (16, 32), "compression": "lzw"}),
        ((37, 45, 3), "u1", {"tile": (32, 32), "compression": "lzw", "predictor": True}),
        ((37, 45), ">u2", {"compression": "zstd", "predictor": True, "rowsperstrip": 5}),
        ((37, 45), "f4", {"compression": "zlib", "predictor": True}),
        ((2, 37, 45), "i2", {"compression": "packbits", "photometric": "minisblack"}),
        ((37, 45), "u2", {"bigtiff": True, "tile": (16, 16)}),
        *[((37, 45), "u2", {"bitspersample": bits}) for bits in [10, 12, 14]],
    ],
)
def test_the_codings_of_tiff(command, shape, dtype, options):
    data = counts(shape, 255 if dtype == "u1" else 1000, dtype)
    tifffile.imwrite("a.tif", data, **options)
    assert values_of(command, "a.tif") == pytest.approx(data, abs=1e-3)


def test_a_tiff_in_planes_and_tiles(command, photo):
    planes = photo.transpose(2, 0, 1)
    tifffile.imwrite("a.tif", planes, photometric="rgb", planarconfig="separate", tile=(16, 16))
    assert values_of(command, "a.tif") == pytest.approx(photo, abs=1e-3)


def test_what_is_not_supported_is_not_called_damaged(command, photo):
    tifffile.imwrite("a.tif", photo, compression="jpeg2000")
    tifffile.imwrite("b.tif", photo[..., 0].astype(np.complex64))
    for name in ["a.tif", "b.tif"]:
        message = command.refuse("denoise", name, "-o", "out.tif")
        assert "not supported" in message
        assert "damaged" not in message


def test_an_imagej_stack_with_one_directory(command):
    data = counts((6, 9, 11))
    tifffile.imwrite("a.tif", data, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    assert values_of(command, "a.tif") == pytest.approx(data, abs=1e-3)
    Path("b.tif").write_bytes(Path("a.tif").read_bytes()[:-300])
    assert "truncated" in command.refuse("denoise", "b.tif", "-o", "c.tif")


def test_a_fourth_sample_that_is_no_alpha(command):
    data = counts((9, 11, 4))
    tifffile.imwrite("a.tif", data, photometric="rgb", extrasamples=["unspecified"])
    command.solve("denoise", "a.tif", *AS_IS, "-o", "b.tif")
    assert (tifffile.imread("b.tif") == data).all()
    assert values_of(command, "b.tif") == pytest.approx(data, abs=1e-3)


def test_palettes_and_display_tables(command):
    data = counts((9, 11), 60000)
    palette = counts((3, 65536), 65536)
    tifffile.imwrite("a.tif", data, photometric="palette", colormap=palette)
    assert values_of(command, "a.tif") == pytest.approx(palette.T[data], abs=1e-3)

    grey = counts((9, 11), dtype=np.uint8)
    green = np.outer([0, 256, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite("b.tif", grey, imagej=True, colormap=green)
    command.solve("denoise", "b.tif", *AS_IS, "-o", "c.tif")
    with tifffile.TiffFile("c.tif") as file:
        assert (file.asarray() == grey).all()
        assert (file.pages[0].colormap == green).all()


def test_the_resolution_and_the_text_are_kept(command, photo):
    Image.fromarray(photo).save("a.jpg", dpi=(300, 300))
    for name in ["b.jpg", "b.png", "b.tif"]:
        command.solve("denoise", "a.jpg", "-o", name)
        assert list(map(float, Image.open(name).info["dpi"])) == pytest.approx([300] * 2, abs=0.1)

    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "Dawn")
    text.add_text("Comment", "long " * 50, zip=True)
    text.add_itxt("Source", "望遠鏡")
    Image.fromarray(photo).save("c.png", pnginfo=text)
    command.solve("denoise", "c.png", "-o", "d.png")
    assert Image.open("d.png").text == Image.open("c.png").text


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_rows": 1}, {"subsampling": 0}]
)
def test_a_jpeg_with_a_hole_is_told_from_a_sound_one(command, options):
    Image.open(ROOT / "samples/cat-blurred.png").save("a.jpg", quality=95, **options)
    assert "damaged" not in command.run("denoise", "a.jpg", "-o", "b.png").stderr
    content = bytearray(Path("a.jpg").read_bytes())
    middle = 2 * len(content) // 3
    content[middle : middle + 1024] = bytes(1024)
    Path("a.jpg").write_bytes(content)
    assert "damaged" in command.run("denoise", "a.jpg", "-o", "b.png").stderr


def test_a_tiny_tiff_that_claims_a_huge_picture(command):
    tifffile.imwrite("a.tif", np.zeros((8, 8), np.uint8), compression="zlib", metadata=None)
    content = bytearray(Path("a.tif").read_bytes())
    with tifffile.TiffFile("a.tif") as file:
        for tag in ["ImageWidth", "ImageLength", "RowsPerStrip"]:
            struct.pack_into("<I", content, file.pages[0].tags[tag].valueoffset, 31000)
    Path("a.tif").write_bytes(content)
    assert " GB" in command.refuse("denoise", "a.tif", "-o", "b.tif", **capped(3e9))
