"""ImageJ and OME stacks, masks and output types, as tifffile and Pillow read them."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import resolvent as rv
import tifffile
from PIL import Image
from scipy import ndimage

LENGTHS = {"T": 2, "Z": 5, "C": 3, "Y": 14, "X": 16}
SPACING = {"Z": 0.3, "Y": 0.125, "X": 0.1}
OME = {f"PhysicalSize{axis}": step for axis, step in SPACING.items()}


def stack(axes, kind=np.uint16):
    values = np.random.default_rng(0).normal(100, 8, [LENGTHS[axis] for axis in axes])
    return (values + 60 * (np.arange(16) > 7)).astype(kind)


def save(name, values, axes, dialect, **options):
    if dialect == "imagej":
        extra = options.pop("metadata", {})
        metadata = {"axes": axes, "spacing": 0.3, "unit": "um", "finterval": 2.5, **extra}
        tifffile.imwrite(
            name, values, imagej=True, resolution=(10, 8), metadata=metadata, **options
        )
    else:
        metadata = {"axes": axes, "Name": "Zellkern <ä>", **OME}
        tifffile.imwrite(
            name, values, ome=True, photometric="minisblack", metadata=metadata, **options
        )


def series(name):
    with tifffile.TiffFile(name) as file:
        return file.series[0].axes, file.series[0].asarray()


@pytest.mark.parametrize(
    ("dialect", "axes"),
    [("imagej", axes) for axes in ["ZYX", "CYX", "TYX", "ZCYX", "TZCYX"]]
    + [("ome", axes) for axes in ["ZYX", "ZCYX", "CZYX", "TZCYX", "ZTCYX"]],
)
def test_a_stack_keeps_its_axes_and_its_calibration(command, dialect, axes):
    save("in.tif", stack(axes), axes, dialect)
    report = command.solve("denoise", "in.tif", "-o", "out.tif", "--output-type", "f32")
    spacing = [SPACING[axis] for axis in axes if axis in SPACING]
    assert (report["axes"], report["spacing"]) == (axes, spacing)
    found_axes, x = series("out.tif")
    assert found_axes == axes
    assert np.array_equal(
        x, rv.denoise(stack(axes, np.uint16).astype("f4"), axes=axes, spacing=spacing).x
    )

    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert after.pages[0].resolution == before.pages[0].resolution
        if dialect == "imagej":
            assert after.imagej_metadata == before.imagej_metadata
            assert after.series[0].dataoffset is not None
        else:
            image = tifffile.xml2dict(after.ome_metadata)["OME"]["Image"]
            assert image["Name"] == "Zellkern <ä>"
            assert OME.items() <= image["Pixels"].items()

    again = ["-o", "again.tif", "--output-type", "f32", *shlex.split(report["options"])]
    assert command.solve("denoise", "in.tif", *again)["options"] == ""
    assert np.array_equal(series("again.tif")[1], x)


@pytest.mark.parametrize("order", "<>")
def test_imagejs_labels_and_colours_survive_either_byte_order(command, order):
    tables = [np.tile(np.arange(256, dtype="u1"), (3, 1)) // (1 + own) for own in range(3)]
    extra = {
        "Labels": ["DAPI", "GFP", "Cy5 µ"],
        "LUTs": tables,
        "Ranges": (0, 9.5) * 3,
        "Info": "lens 63×",
    }
    save("in.tif", stack("CYX"), "CYX", "imagej", byteorder=order, metadata=extra)
    command.solve("denoise", "in.tif", "-o", "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        for key, value in extra.items():
            assert np.array_equal(file.imagej_metadata[key], value), key


def test_grey_levels_with_a_display_table_stay_levels(command):
    green = np.zeros((3, 256), np.uint16)
    green[1] = 257 * np.arange(256)
    save("in.tif", stack("ZYX", np.uint8), "ZYX", "imagej", colormap=green)
    command.solve("denoise", "in.tif", "-o", "out.tif", "--weight", 0)
    assert np.array_equal(series("out.tif")[1], stack("ZYX", np.uint8))
    with tifffile.TiffFile("out.tif") as file:
        assert np.array_equal(file.pages[0].colormap, green)


def test_a_weight_for_a_lone_volume_keeps_its_meaning(command):
    save("in.tif", stack("ZYX"), "ZYX", "imagej")
    np.save("in.npy", stack("ZYX"))
    calibrated, bare = (
        command.solve("denoise", name, "-o", "o.npy", "--weight", 3)
        for name in ["in.tif", "in.npy"]
    )
    assert calibrated["objective"] == bare["objective"]
    assert "--spacing 0.3,0.125,0.1" in calibrated["warnings"][0]


@pytest.mark.parametrize("axes", ["TZCYX", "CZYX", "TYX"])
def test_named_axes_of_an_array_reach_the_tiff(command, axes):
    np.save("in.npy", stack(axes))
    command.solve("denoise", "in.npy", "-o", "out.tif", "--axes", axes, "--weight", 0)
    assert series("out.tif")[0] == axes
    assert np.array_equal(series("out.tif")[1], stack(axes))


@pytest.mark.parametrize("dialect", ["imagej", "ome"])
def test_named_axes_overrule_the_file(command, dialect):
    save("in.tif", stack("ZYX"), "CYX", dialect)
    report = command.solve("denoise", "in.tif", "-o", "out.tif", "--axes", "zyx")
    assert (len(report["parts"]), report["spacing"]) == (1, [0.3, 0.125, 0.1])
    assert series("out.tif")[0] == "ZYX"


def test_a_description_that_does_not_fit_is_pointed_out(command):
    text = "ImageJ=1.54f\nimages=12\nchannels=3\nslices=4\n"
    tifffile.imwrite("in.tif", stack("ZYX"), description=text, metadata=None)
    report = command.solve("denoise", "in.tif", "-o", "out.tif")
    assert "12 planes, but the file has 5" in report["warnings"][0]
    assert tifffile.imread("out.tif").shape == (5, 14, 16)


def test_each_channel_takes_its_own_psf(command):
    save("in.tif", stack("ZCYX"), "ZCYX", "imagej")
    colours = [f"--psf=confocal:na=1.4,wavelength={length}nm" for length in [450, 520, 670]]
    report = command.solve("deblur", "in.tif", "-o", "out.npy", *colours, "--tol", 1e-2)
    assert [part["psf"] for part in report["parts"]] == [text[6:] for text in colours]
    assert "one for each channel" in command.refuse("deblur", "in.tif", "-o", "o.npy", *colours[:2])

    psfs = np.zeros((3, 3, 5, 5), np.float32)
    psfs[1, :, 2, 2] = 1
    psfs = np.stack([ndimage.gaussian_filter(psfs[:, c], 0.4 + 0.2 * c) for c in range(3)], axis=1)
    tifffile.imwrite(
        "psf.tif", psfs, imagej=True, resolution=(20, 20), metadata={"axes": "ZCYX", "unit": "um"}
    )
    report = command.solve("deblur", "in.tif", "-o", "out.npy", "--psf", "psf.tif", "--tol", 1e-2)
    assert "resample the PSF" in report["warnings"][0]
    alone = rv.deblur(
        stack("ZCYX")[:, 2].astype("f4"), psfs[:, 2], spacing=report["spacing"], tol=1e-2
    )
    assert np.allclose(np.load("out.npy")[:, 2], alone.x, atol=1e-3)


def test_every_kind_of_mask_file_fills_alike(command, photo):
    known = np.ones(photo.shape[:2], bool)
    known[4:9, 3:20] = False
    Image.fromarray(photo * known[..., None]).save("in.png")
    np.save("mask.npy", known)
    Image.fromarray(known).save("mask.png")
    Image.fromarray(known.astype(np.uint8)).save("ones.tif")
    Image.fromarray(known).convert("RGB").save("mask.jpg")
    Image.fromarray(np.dstack([np.ones_like(known), known]).astype(np.uint8) * 255).save(
        "erased.png"
    )
    np.save("nan.npy", np.where(known[..., None], photo, np.nan).astype("f4"))
    command.solve("denoise", "nan.npy", "-o", "expected.npy", "--mask", "nan")
    assert abs(np.load("expected.npy") - photo).mean() < 9
    for mask in ["mask.npy", "mask.png", "ones.tif", "mask.jpg", "erased.png"]:
        command.solve("denoise", "in.png", "-o", "out.npy", "--mask", mask)
        assert np.array_equal(np.load("out.npy"), np.load("expected.npy")), mask
    assert "also an input" in command.refuse(
        "denoise", "in.png", "-o", "mask.png", "--mask", "mask.png"
    )


def test_flux_that_the_output_cannot_hold_is_counted_and_can_be_kept(command):
    scene = np.zeros((32, 32))
    scene[16, 16] = 5e5
    tifffile.imwrite("in.tif", ndimage.gaussian_filter(scene, 2).round().astype(np.uint16))
    line = ["deblur", "in.tif", "-o", "out.tif", "--psf", "gaussian:2", "--loss", "poisson"]
    clipped = command.solve(*line)
    assert command.solve(*line, "--output-type", "f32")["warnings"] == []
    x = tifffile.imread("out.tif")
    assert x.sum() == pytest.approx(5e5, rel=0.03)
    assert clipped["clipped"] == (x > 65535.5).sum() > 0
    assert clipped["warnings"][0].startswith(f"{clipped['clipped']} values were clipped")
    assert "--output-type" in clipped["warnings"][0]


def test_an_output_type_keeps_the_values_and_the_transparency(command, photo):
    Image.fromarray(photo).convert("RGBA").save("in.png")
    for name, kind, opaque in [("u16", np.uint16, 65535), ("f32", np.float32, 1)]:
        command.solve("denoise", "in.png", "-o", "out.tif", "--weight", 0, "--output-type", name)
        x = tifffile.imread("out.tif")
        assert (x.dtype, set(x[..., 3].flat)) == (kind, {opaque})
        assert np.array_equal(x[..., :3], photo)
    assert "no floats" in command.refuse("denoise", "in.png", "-o", "o.png", "--output-type", "f32")


def test_the_command_and_python_warn_alike(command, photo):
    psf = np.pad(np.ones((3, 3)), 3) + 0.05
    np.save("in.npy", photo[..., 0])
    np.save("psf.npy", psf)
    done = command.run("deblur", "in.npy", "-o", "out.npy", "--psf", "psf.npy", "--tol", 0.1)
    with pytest.warns(rv.DataWarning) as caught:
        rv.deblur(photo[..., 0], psf, tol=0.1)
    assert done.stderr == "".join(f"warning: {warning.message}\n" for warning in caught)


def test_the_readmes_jpeg_needs_no_numbers(command):
    sample = Path(__file__).parents[2] / "samples" / "astronaut-shaken.jpg"
    report = command.solve("deblur", sample, "-o", "out.png", "--psf", "auto", "--tol", 1e-2)
    length, degrees = map(float, report["psf"].removeprefix("motion:").split(","))
    assert (length, degrees) == pytest.approx((15, 30), abs=1)
