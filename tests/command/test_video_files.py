"""A video's frames, depth, colours and shape survive."""

import json
import shutil
import subprocess

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(not shutil.which("ffprobe"), reason="no ffmpeg")
# With these weights, the low-rank part is the input.
AS_IS = ["--sparse-weight", 1e6, "--rank-weight", 1e-3]


def encode(frames, pixels, name, options):
    size = f"{frames.shape[2]}x{frames.shape[1]}"
    line = f"ffmpeg -v error -f rawvideo -pix_fmt {pixels} -s {size} -r 30 -i - {options} {name}"
    subprocess.run(line.split(), input=frames.tobytes(), check=True)


def decode(name, pixels):
    line = f"ffmpeg -v error -i {name} -pix_fmt {pixels} -f rawvideo -"
    return subprocess.check_output(line.split())


def stream(name):
    line = f"ffprobe -v error -count_frames -show_streams -of json {name}"
    return json.loads(subprocess.check_output(line.split()))["streams"][0]


def test_a_variable_rate_gives_each_frame_once(command):
    frames = np.arange(0, 200, 10, dtype=np.uint8)[:, None, None] * np.ones((16, 16), np.uint8)
    encode(frames, "gray", "a.mkv", "-vf setpts=N*N/30/TB -vsync passthrough -c:v ffv1")
    command.solve("separate", "a.mkv", *AS_IS, "--low-rank", "all.npy", "--sparse", "b.mp4")
    assert np.load("all.npy") == pytest.approx(frames, abs=0.1)
    assert stream("b.mp4")["nb_read_frames"] == "20"
    command.solve("separate", "a.mkv", *AS_IS, "--frames", "5..12", "--low-rank", "some.npy")
    assert np.load("some.npy") == pytest.approx(frames[5:12], abs=0.1)


def test_sixteen_bits_are_kept(command):
    frames = np.random.default_rng(0).integers(0, 65535, (6, 16, 16)).astype("<u2")
    encode(frames, "gray16le", "a.mkv", "-c:v ffv1")
    command.solve("separate", "a.mkv", *AS_IS, "--precision", "f64", "--low-rank", "b.mkv")
    assert decode("b.mkv", "gray16le") == frames.tobytes()


def test_the_colour_matrix_and_the_aspect_are_kept(command):
    frames = np.broadcast_to(np.array([200, 40, 90], np.uint8), (6, 32, 32, 3))
    tags = "-colorspace bt709 -color_primaries bt709 -color_trc bt709 -pix_fmt yuv420p"
    encode(frames, "rgb24", "a.mp4", f"-vf scale=out_color_matrix=bt709,setsar=4/3 {tags}")
    command.solve("separate", "a.mp4", *AS_IS, "--low-rank", "b.mp4")
    for key in ["color_space", "color_primaries", "color_transfer", "sample_aspect_ratio"]:
        assert stream("b.mp4")[key] == stream("a.mp4")[key]
    before, after = (np.frombuffer(decode(name, "yuv420p"), "u1") for name in ["a.mp4", "b.mp4"])
    assert abs(before.astype(int) - after).max() <= 2
