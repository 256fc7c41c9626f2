"""The report, as headless Chromium shows it."""

import csv
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from selenium import webdriver

HOSTILE = '<img src=x onerror="document.title=1">&amp;'
REPORT = ["--report", "report.html"]


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = ["headless", "disable-gpu", "disable-background-networking", "disable-component-update"]
    for flag in [*flags, *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def show(browser):
    """Opens the report, checks what must hold for all, and returns its text and its captions."""
    assert not re.search(
        r'<(img|link|script)[^>]*(src|href)="(?!data:)', Path("report.html").read_text()
    )
    browser.get(Path("report.html").resolve().as_uri())
    for width in [1280, 360]:
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")
    assert browser.get_log("browser") == []
    sections = [part.get_attribute("id") for part in browser.find_elements("tag name", "section")]
    assert sections == ["verdict", "result", "convergence"]
    captions = [part.text for part in browser.find_elements("tag name", "figcaption")]
    return browser.find_element("tag name", "body").text, captions


def test_a_restoration_opens_with_a_bound_that_is_rounded_up(command, browser, photo):
    Image.fromarray(photo).save(f"{HOSTILE}.png")
    result = command.solve("deblur", f"{HOSTILE}.png", "--psf", "disk:1", "-o", "out.png", *REPORT)
    text, captions = show(browser)
    assert browser.title == f"Deblurring {HOSTILE}.png"
    assert "Converged." in text
    assert result["gap"] <= float(re.search(r"at most (\S+) above", text)[1]) <= 1.1 * result["gap"]
    assert captions[:4] == ["Before", "After", "Gap, log–log", "Gap, semilog"]
    assert "do not apply" in text


def test_a_short_run_gets_advice_the_bounds_and_its_inner_errors(command, browser, photo):
    np.save("in.npy", photo[..., 0])
    line = ["deblur", "in.npy", "--psf", "disk:2", "-o", "out.npy", "--method", "gfb"]
    command.solve(*line, "--max-iter", 20, *REPORT, code=3)
    text, captions = show(browser)
    for words in ["Stopped short", "raise --max-iter", "pointwise bound", "ergodic bound"]:
        assert words in text
    assert captions[-1] == "Inner errors"


@pytest.mark.parametrize(
    ("values", "first"),
    [
        (np.arange(5000.0) % 7, "The signal"),
        (np.zeros(1), "The signal"),
        (np.full((9, 9), 1e100), "Before"),
        (np.arange(240.0).reshape(4, 6, 10), "Before, middle slice"),
        (np.arange(3000.0).reshape(2, 1500), "Before"),
    ],
)
def test_any_shape_has_a_picture(command, browser, values, first):
    np.save("in.npy", values)
    command.solve("denoise", "in.npy", "-o", "out.npy", "--weight", 1, *REPORT)
    assert show(browser)[1][0] == first


def test_low_rank_models_show_frames_and_singular_values(command, browser, photo):
    frames = np.repeat(photo[None], 12, axis=0)
    frames[np.arange(12), np.arange(12), 5] = 255
    np.save("frames.npy", frames)
    command.solve("separate", "frames.npy", "--low-rank", "out.npy", *REPORT)
    captions = show(browser)[1]
    assert captions[3:6] == ["Frame 6", "Background of frame 6", "Foreground of frame 6"]
    assert captions[9] == "Singular values"
    np.save("gaps.npy", np.where(photo[..., 1] % 4, photo[..., 0], np.nan))
    command.solve("separate", "gaps.npy", "--low-rank", "out.npy", *REPORT)
    assert show(browser)[1][:2] == ["Input", "Low-rank part"]
    command.solve("complete", "gaps.npy", "-o", "out.npy", *REPORT)
    assert show(browser)[1][2:4] == ["Singular values", "Choosing the weight on held-out cells"]


def test_a_fit_shows_its_names_as_text(command, browser):
    values = np.random.default_rng(0).standard_normal((40, 2))
    with open("in.csv", "w", newline="") as file:
        rows = [[a, b, "</p><b>" if a > b else "no"] for a, b in values]
        csv.writer(file).writerows([[HOSTILE, "w" * 200, "<script>"], *rows])
    command.solve(
        "fit", "in.csv", "--target", "<script>", "--loss", "logistic", "-o", "m.json", *REPORT
    )
    text, captions = show(browser)
    assert all(name in text for name in [HOSTILE, "Fitting <script>", "</p><b>"])
    assert captions[0] == "Cross-validation"


def test_the_path_is_checked_before_the_solve(command, photo):
    np.save("in.npy", photo)
    assert "no folder" in command.refuse("denoise", "in.npy", "-o", "o.npy", "--report", "a/b.html")


def test_a_restoration_shows_its_psf_its_mask_and_every_warning(command, browser, photo):
    np.save("in.npy", np.where(photo > 200, np.nan, photo))
    np.save("psf.npy", np.pad(np.ones((3, 3)), 3) + 0.05)
    line = ["deblur", "in.npy", "--psf", "psf.npy", "--mask", "nan", "-o", "out.png", "--tol", 0.01]
    result = command.solve(*line, *REPORT)
    text, _ = show(browser)
    panels = [
        image.get_attribute("alt") for image in browser.find_elements("css selector", ".panel img")
    ]
    assert panels == ["The PSF, 9×9", "The mask: black is missing, grey is saturated"]
    assert len(result["warnings"]) >= 2
    assert all(words in text for words in [*result["warnings"], result["options"]])
