"""The live page and the report in a real browser. `visit` fails on any console error or outside request."""

import json
import math
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.fusion import Flag, flag_names
from arraynav.hil.processes import free_endpoints
from support.browser import NAMES, PHONE, chromium, fits, traces, visit
from support.viewer import publishing, status, viewer

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_the_live_page_shows_what_is_published_and_names_stay_text(browser):
    (endpoint,) = free_endpoints(1)
    facing_north = (0, 0, math.sqrt(0.5), math.sqrt(0.5))
    pose = {"position": (1.5, -2, 0.25), "position_std": (0.1, 0.2, 0.3), "orientation": facing_north}
    pose |= {"angular_velocity": (0, 0, math.pi), "flags": ("unaided",)}
    messages = {"pose": pose, "status": status(NAMES, {2: "stuck", 7: "noisy"})}
    found = {"lag_s": 0.012, "rotation": (0, 0, math.radians(3)), "position": (0.1, 0, 0)}
    found |= {"lag_s_std": 0.001, "rotation_std": (0.01,) * 3, "position_std": (0.002,) * 3}
    messages["status"]["sensors"][0] |= {"alignment": found, "accel_noise": 0.05}
    with publishing(endpoint, messages), viewer(endpoint) as url, visit(browser, url) as page:
        expect(page.locator("#link")).to_have_text("Live")
        expect(page.locator("#alignment tr", has_text="12.0 ± 1").locator("td")).to_contain_text(
            ["12.0 ± 1", "0.0 0.0 3.0", "100.0 0.0 0.0 ± 2", "0.05"]
        )
        expect(page.locator("#position dd")).to_have_text(
            ["1.50 m± 0.1 m", "\u22122.00 m± 0.2 m", "0.25 m± 0.3 m"]
        )
        expect(page.locator("#angles dd").last).to_contain_text("90.0°")
        expect(page.locator("#flags .on")).to_have_text(["unaided"])
        every_flag = {name.replace("_", " ") for name in flag_names(sum(Flag))}
        assert set(page.locator("#flags li").all_text_contents()) == every_flag

        expect(page.locator("#scene canvas")).to_be_visible()
        x_tip = page.evaluate("[...'xyz'].map((axis) => byId('scene').data[2][axis][1])")
        assert x_tip == pytest.approx([0, 1, 0], abs=1e-9)
        assert traces(page.locator("#rates"))["z"]["y"][-1] == pytest.approx(180)
        region = traces(page.locator("#track"))["95% region"]
        assert max(region["x"][:-1]) == pytest.approx(1.5 + 0.2448, abs=1e-3)
        assert min(region["y"][:-1]) == pytest.approx(-2 - 0.4895, abs=1e-3)

        expect(page.locator("#faults")).to_have_text("IMU 2 is stuck. IMU 7 is noisy.")
        expect(page.locator("#boards td:first-child")).to_have_text(list(NAMES))
        expect(page.locator("#sensors .annotation-text")).to_have_count(3)
        for name, label in zip(
            NAMES, page.locator("#sensors .annotation-text").all_text_contents(), strict=True
        ):
            assert label.startswith(name[:12])
        assert page.locator("main script, main b, main a[href], #sensors svg a").count() == 0
        states = traces(page.locator("#sensors"))
        assert (states["1 stuck"]["text"], states["1 noisy"]["text"]) == ([2], [7])
        assert len({trace["marker"]["symbol"] for trace in states.values()}) == 3

        assert fits(page)
        page.set_viewport_size(PHONE)
        expect(page.locator("#track .main-svg").first).to_have_attribute("width", "329")
        expect(page.locator("#deviation .main-svg").first).to_have_attribute("width", "329")
        assert fits(page)


def test_the_live_page_shows_each_sources_innovations_and_rejections(browser):
    def aided(time_ns, rejected, value):
        innovation = {"time_ns": time_ns, "value": [1.0, value, None], "std": [1.0, 0.5, None]}
        fields = {"kind": "velocity", "accepted": 7, "rejected": rejected, "innovation": innovation}
        fields["estimates"] = {"delay": {"value": 0.12, "std": 0.004}}
        return status() | {"sources": [fields | {"name": name} for name in NAMES]}

    (endpoint,) = free_endpoints(1)
    with (
        publishing(endpoint, {"status": aided(1, 0, 1.0)}) as messages,
        viewer(endpoint) as url,
        visit(browser, url, PHONE) as page,
    ):
        cells = page.locator("#sources tr").nth(2).locator("td")
        expect(cells).to_have_text([NAMES[1], "velocity", "7", "0", "0", "0", "0", "2.0", "delay 120 ± 4 ms"])
        messages["status"] = aided(2, 1, -6.0)
        expect(cells.nth(3)).to_have_class("bad")
        assert traces(page.locator("#innovations"))["rejections"]["y"] == [-12] * 3
        expect(page.locator("#innovations .legendtext")).to_have_text(
            [*(f"velocity: {name}" for name in NAMES), "rejections"]
        )
        assert page.locator("main script, main b, main a").count() == 0 and fits(page)


def test_the_live_page_says_what_is_missing_and_recovers_by_itself(browser):
    (endpoint,) = free_endpoints(1)
    with ExitStack() as service, ExitStack() as server:
        url = server.enter_context(viewer(endpoint))
        # A browser logs each request that fails, which it must while the viewer is away.
        with visit(browser, url, PHONE, tolerated=["net::ERR_"], color_scheme="dark") as page:
            link, alert, east = (page.locator(name).first for name in ("#link", "#alert", "#position dd"))
            expect(alert).to_contain_text(f"Nothing from the service at {endpoint}")

            messages = service.enter_context(
                publishing(endpoint, {"status": status(NAMES[:1], connected=False)})
            )
            expect(alert).to_contain_text("sends no poses. <script> is absent.")
            expect(page.locator("#sensors .legendtext")).to_have_text(["4 offline"])
            messages.update(status=status(), pose={"position": (1, 0, 0)})
            expect(east).to_contain_text("1.00 m")
            expect(alert).to_be_hidden()

            service.close()
            expect(link).to_have_text("No service")
            expect(alert).to_contain_text("s old")
            expect(page.locator("section:has(#track)")).to_have_css("opacity", "0.45")
            messages["pose"] = {"position": (2, 0, 0)}
            service.enter_context(publishing(endpoint, messages))
            expect(east).to_contain_text("2.00 m")

            server.close()
            expect(link).to_have_text("No viewer")
            messages["pose"] = {"position": (3, 0, 0)}
            server.enter_context(viewer(endpoint, port=urlsplit(url).port))
            expect(east).to_contain_text("3.00 m")
            expect(link).to_have_text("Live")
            expect(page.locator("section:has(#track)")).to_have_css("opacity", "1")


def test_the_report_shows_a_faulty_run_and_names_stay_text(browser, tmp_path):
    """IMU 3 sticks at 6 s, one fix is 5 m out, and 20 frames are lost at 8 s."""
    config, capture, output = (
        tmp_path / "array.toml",
        tmp_path / "<img src=x>&amp;$style.csv",
        tmp_path / "r.html",
    )
    fixes, truth = capture.with_suffix(".fixes.csv"), capture.with_suffix(".truth.csv")
    config.write_text(
        f'[[board]]\nmodel = "mimu4444"\nimus = "1-8"\nrate_hz = 250\nname = {json.dumps(NAMES[1])}\n'
        f'[[aiding.source]]\nkind = "height"\nname = {json.dumps(NAMES[1])}\n'
    )
    assert main(["simulate", "-o", str(capture), "-c", str(config), "--seconds", "10"]) == 0
    header = capture.read_text().partition("\n")[0]
    rows, first = np.loadtxt(capture, delimiter=",", skiprows=1), header.split(",").index("imu3_ax")
    rows[1500:, first : first + 6] = rows[1500, first : first + 6]
    np.savetxt(capture, np.delete(rows, range(2000, 2020), axis=0), "%.9g", ",", header=header, comments="")
    rows = np.loadtxt(fixes, delimiter=",", skiprows=1)
    rows[70, 1] += 5
    np.savetxt(fixes, rows, "%.9g", ",", header="time_s,x,y,z,std", comments="")
    words = [
        "report",
        capture,
        "-c",
        capture.with_suffix(".config.toml"),
        "-o",
        output,
        "--fixes",
        fixes,
        "--truth",
        truth,
    ]
    assert main(list(map(str, words))) == 0

    with visit(browser, output.as_uri(), PHONE) as page:

        def chart(title):
            return traces(page.locator(f"section:has(h3:text-matches('^{title}')) .plot"))

        expect(page.locator("main[aria-busy]")).to_have_count(0)
        expect(page.locator("h1")).to_have_text(capture.name)
        expect(page.locator("h2")).to_have_text(
            [
                "Track",
                "Error against truth",
                "Innovations",
                "Attitude",
                "Biases",
                "Timing and flags",
                "Sensor health",
            ]
        )
        assert page.locator(".plot:not(:has(.trace))").count() == 0
        assert page.locator("body img, main script, main b").count() == 0
        assert page.locator(".annotation-text").first.text_content().startswith(NAMES[1][:12])
        assert fits(page)

        cells = (
            page.locator("section:has(h3:text('Each sensor')) tr").nth(3).locator("td").all_text_contents()
        )
        assert cells[:3] == ["3", "stuck", NAMES[1]]
        (left_out,) = chart("Left out").values()
        assert left_out["y"] == ["IMU 3"] and 6 < left_out["base"][0] < 7.5
        assert 90 < len(chart("Height: ")["height"]["y"]) <= 100
        rejected = chart("Position: file")["rejected"]
        assert rejected["x"] == pytest.approx([rows[70, 0]]) and rejected["y"][0] > 20
        assert max(filter(None, chart("Time between")["step"]["y"])) == pytest.approx(21 * 4)
