"""`.explore()`, in a browser where there is one, and `.plot()` of one slice."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from picture_subjects import PIP, assert_tidy, make_ball, make_ball_result, make_regions, titled, words

from mreit_fenicsx import Diffusion, InputError

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
HOSTILE = "</script><img src=x onerror=\"document.title='broken'\"> & $x$"
# It points at each pixel of the map that has the top colour of viridis, and notes what the page says there.
PROBE = """
draw();
const seen = {alerts: $("alerts").textContent, images: document.images.length, slices: []};
for (const key of ["", "ArrowUp"]) {
  canvas.dispatchEvent(new KeyboardEvent("keydown", {key}));
  const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data, said = [];
  for (let n = 0; n < pixels.length; n += 4 * 7) if (pixels[n] === 253 && pixels[n + 1] === 231) {
    const x = n / 4 % canvas.width, y = Math.floor(n / 4 / canvas.width);
    canvas.onpointermove({offsetX: x + 0.5, offsetY: y + 0.5});
    said.push($("readout").textContent);
  }
  seen.slices.push([$("place").textContent, [...new Set(said)].filter(text => text[0] === "(")]);
}
console.log("SEEN" + JSON.stringify(seen) + "END");
window.close();
"""


def data(view):
    return json.loads(re.search(r'id="data">(.*?)</script>', view.page)[1])


def test_warnings_stay_text_in_the_page_and_in_its_frame():
    view = make_ball_result(make_ball(), warnings=(HOSTILE,), converged=False).explore()
    assert data(view)["alerts"] == ["NOT CONVERGED: do not trust these values.", HOSTILE]
    assert "<img" not in view.page
    assert html.unescape(re.search(r'srcdoc="([^"]*)"></iframe>', view._repr_html_())[1]) == view.page


def test_each_kind_of_object_offers_its_fields():
    scan = make_ball()
    scan = replace(scan, diffusion=Diffusion(np.tile(1e-9 * np.eye(3), (*scan.grid.shape, 1, 1)), scan.grid))
    own, kinds = {"Bz", "Fibres"}, (scan, make_ball_result(scan), make_regions(scan))
    assert [{field["name"].split(",")[0] for field in data(kind.explore())["fields"]} for kind in kinds] == [
        own,
        own | {"Conductivity", "η", "|J|"},
        own | {"Conductivity", "Residual"},
    ]


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on the PATH")
def test_the_browser_shows_each_voxel_where_it_is(tmp_path):
    page = make_ball_result(make_ball(), warnings=(HOSTILE,)).explore().page
    path = tmp_path / "view.html"
    path.write_text(page.replace("</script></body>", PROBE + "</script></body>"), encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update enable-logging=stderr" + " no-sandbox" * (os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/profile"]
    run = subprocess.run([*command, path.as_uri()], capture_output=True, text=True, timeout=120)
    seen = json.loads(re.search(r"SEEN(.*)END", run.stderr)[1])
    assert (seen["alerts"], seen["images"]) == (HOSTILE, 0)
    (middle, inclusion), (above, none) = seen["slices"]
    assert (middle, above, none) == ("1: z = 20 mm", "2: z = 33.9 mm", [])
    assert all(text.endswith("Conductivity σ (S/m) ≈ 1.5") for text in inclusion)
    points = np.array([re.findall(r"-?[\d.]+", text.replace("−", "-"))[:3] for text in inclusion], float)
    assert points.mean(axis=0) == pytest.approx(PIP, abs=0.2)


def test_plot_takes_a_slice():
    scan = make_ball()
    figure = make_ball_result(scan).plot(slice=-1)
    assert titled(figure, "Conductivity, z = 33.9 mm")
    assert_tidy(figure)
    for subject in scan, make_regions(scan):
        assert set(re.findall(r"z = ([\d.]+) mm", words(subject.plot(0)))) == {"6.1"}
        with pytest.raises(InputError, match="from 0 to 2"):
            subject.plot(3)
