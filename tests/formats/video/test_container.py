import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from support import ctv

from ctvcli.formats.video import container

SLOPE = np.add.outer(np.arange(32), 3 * np.arange(48)).astype(np.uint8)


def film(path, frames, codec="ffv1", form="gray", ticks=None):
    with av.open(path, "w") as file:
        stream = file.add_stream(codec, rate=25)
        context, (rows, columns) = stream.codec_context, frames[0].shape
        context.height, context.width, context.pix_fmt = rows, columns, form
        for number, pixels in enumerate(frames):
            frame = av.VideoFrame(columns, rows, form if "gray" in form else "gray")
            plane = frame.planes[0]
            plane.update(
                np.pad(pixels, ((0, 0), (0, plane.line_size // pixels.itemsize - columns))).tobytes()
            )
            frame.pts, frame.time_base = number if ticks is None else int(ticks[number]), Fraction(1, 25)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


@pytest.mark.parametrize(("form", "least"), [("gray16le", 40_000), ("gray12le", 3000), ("gray10le", 700)])
def test_deep_grey_keeps_its_values(tmp_path, form, least):
    frames = [least + n + SLOPE[:, :45].astype("<u2") for n in range(5)]
    found = list(container.decode(film(tmp_path / "a.mkv", frames, form=form)))
    assert np.array_equal(np.array(found)[..., 0], frames)


def test_frames_that_an_edit_list_hides_are_not_missing(tmp_path):
    path = film(tmp_path / "a.mp4", [SLOPE] * 50, "libx264", "yuv420p", range(-30, 20))
    assert len(list(container.decode(path))) == container.probe(path)[1] == 20
    assert container.durations(path) is None


@pytest.mark.parametrize(
    "matrix",
    [(a, 0, 0, d) for a in (1, -1) for d in (1, -1)] + [(0, b, c, 0) for b in (1, -1) for c in (1, -1)],
)
def test_the_display_matrix_is_applied(tmp_path, matrix):
    path = film(tmp_path / "a.mp4", [SLOPE] * 5, "libx264", "yuv420p")
    stored, data = next(container.decode(path))[..., 0], bytearray(path.read_bytes())
    a, b, c, d = matrix
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, *(2**16 * n for n in (a, b, 0, c, d)))
    path.write_bytes(data)
    y, x = np.indices(stored.shape)
    down, across = b * x + d * y, a * x + c * y
    assert np.array_equal(next(container.decode(path))[down - down.min(), across - across.min(), 0], stored)


def played(path):
    with av.open(path) as file:
        return np.array([frame.time for frame in file.decode(video=0)])


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".mov"])
def test_a_variable_rate_keeps_its_times(tmp_path, suffix):
    ticks = np.cumsum([0] + [1] * 9 + [7] * 10)
    source, output = film(tmp_path / "a.mkv", [SLOPE] * 20, ticks=ticks), tmp_path / f"b{suffix}"
    ctv("separate", source, "--background", output)
    assert played(output) == pytest.approx(ticks / 25, abs=1e-3)
    ctv("separate", source, "--background", output, "--overwrite", "--bands", "6-15")
    assert played(output) == pytest.approx((ticks[5:15] - ticks[5]) / 25, abs=1e-3)
    ctv("separate", source, "--background", output, "--overwrite", "--fps", "10")
    assert played(output) == pytest.approx(np.arange(20) / 10, abs=1e-3)


def test_avi_takes_the_mean_of_a_variable_rate_and_says_so(tmp_path):
    source = film(tmp_path / "a.mkv", [SLOPE] * 20, ticks=np.cumsum([0] + [1] * 9 + [7] * 10))
    assert "rate varies" in ctv("separate", source, "--background", tmp_path / "b.avi")["notes"][0]
    assert played(tmp_path / "b.avi")[-1] == pytest.approx(79 / 25, rel=0.1)


def test_a_title_that_is_not_utf8_is_no_obstacle_and_the_rate_is_a_fraction(tmp_path):
    path = film(tmp_path / "a.avi", [SLOPE] * 5)
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"L\xe4v\xff"))
    rate, frames = container.probe(path)
    assert (type(rate), rate, frames, len(list(container.decode(path)))) == (Fraction, 25, 5, 5)
