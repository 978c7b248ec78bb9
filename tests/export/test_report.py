import re

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait
from support.browser import CHROMIUM, DRIVER, start_browser
from support.series import moving_disc, result_series

import dmri
from dmri.core.notes import Note
from dmri.sampling.trajectories import radial_trajectory

MARKUP = "</script></title><b id='made'>$name & \"x\"</b><!--"
# The grey level that a panel shows at a pixel of the 24 x 32 images.
GREY = """
const canvas = document.querySelector(`[data-name=${arguments[0]}] .image`);
const [x, y] = [(arguments[2] + 0.5) / 32 * canvas.width, (arguments[1] + 0.5) / 24 * canvas.height];
return canvas.getContext("2d").getImageData(x, y, 1, 1).data[2];
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (CHROMIUM and DRIVER):
        pytest.skip("needs chromium and chromedriver")
    with start_browser(tmp_path_factory.mktemp("profile")) as driver:
        yield driver


@pytest.fixture
def show(browser, tmp_path):
    def show(series, **options):
        browser.get(dmri.save(tmp_path / "report.html", series, **options)[0].as_uri())
        wait(browser, lambda: text(browser, "frame-value"))
        return browser

    yield show
    # Chromium advises on the test's own reading of pixels.
    assert [entry for entry in browser.get_log("browser") if "willReadFrequently" not in entry["message"]] == []


def wait(page, condition):
    WebDriverWait(page, 30, 0.02).until(lambda _: condition())


def text(page, name):
    return page.find_element("id", name).text


def press(page, name, *keys):
    page.find_element("id", name).send_keys(*keys)


def cards(page):
    return page.execute_script(
        "return [...document.querySelectorAll('.card:not([hidden]) > h2')].map(h => h.textContent)"
    )


def test_it_plays_and_the_controls_change_the_pictures(show):
    page = show(result_series(), reference=moving_disc())

    def grey(panel, y, x):
        return page.execute_script(GREY, panel, y, x)

    seen = set()
    wait(page, lambda: seen.add(grey("images", 8, 6) > 128) or len(seen) == 2)
    press(page, "frame", Keys.HOME)
    assert (text(page, "play"), text(page, "frame-value")) == ("Play", "0 · 0 ms")
    assert (grey("images", 8, 6), grey("images", 8, 20)) == pytest.approx((255, 0), abs=2)
    assert (grey("zero_filled", 8, 6), grey("error", 8, 6)) == pytest.approx((255 * 0.5 / 0.9, 255 * 0.5 / 0.9), abs=5)
    press(page, "frame", Keys.END)
    assert text(page, "frame-value") == "5 · 250 ms"
    assert (grey("images", 8, 6), grey("images", 8, 20)) == pytest.approx((0, 255), abs=2)
    press(page, "slice", Keys.HOME)
    wait(page, lambda: text(page, "slice-value") == "0")
    assert grey("images", 8, 20) == pytest.approx(127, abs=2)
    press(page, "level", Keys.HOME)
    press(page, "window", Keys.END)
    assert (grey("images", 8, 6), grey("images", 8, 20)) == pytest.approx((127, 191), abs=2)
    page.find_element("id", "reset").click()
    assert grey("images", 8, 6) == 0

    page.execute_script("byId('play').click(); byId('frame').dispatchEvent(new Event('pointerdown'))")
    assert text(page, "play") == "Play"

    curve = page.find_element("id", "curve").get_attribute("innerHTML")
    image = page.find_element("css selector", ".image")
    assert image.size["height"] / image.size["width"] == pytest.approx(48 / 32, abs=0.02)
    ActionChains(page, duration=0).move_to_element_with_offset(image, 60, 100).click().perform()
    assert page.find_element("id", "curve").get_attribute("innerHTML") != curve
    press(page, "zoom", Keys.END)
    assert grey("images", 8, 20) == 0
    page.find_element("id", "play").click()
    wait(page, lambda: text(page, "frame-value") != "5 · 250 ms")

    figures = page.find_element("class name", "figures").text.split("\n")
    assert [figures[figures.index(name) + 1] for name in ("NRMSE", "Zero-filled NRMSE")] == ["0.100", "0.500"]
    charts = ["Time curve", "Error by frame", "Convergence", "Singular values"]
    assert cards(page) == [*charts, "Sampling", "Coil maps", "Settings", "Solver"]


def test_text_from_the_data_stays_text(show):
    fields = {
        "settings": {MARKUP: MARKUP},
        "notes": (MARKUP, Note("test", MARKUP, "warning")),
        "identifiers": {"PatientID": MARKUP},
    }
    series = result_series(name=MARKUP + "\udcff", **fields)
    series.runs[0].history[MARKUP] = np.ones(3)
    page = show(series)
    assert page.find_elements("id", "made") == []
    assert page.title.startswith(MARKUP) and MARKUP in text(page, "convergence")
    assert page.find_element("class name", "warning").text == f"Warning: {MARKUP}"
    assert [cell.text for cell in page.find_elements("tag name", "td")].count(MARKUP) == 3


def test_a_bare_blank_frame_and_a_trajectory_are_shown(show):
    page = show(dmri.Series(np.zeros((1, 5, 3))), reference=np.zeros((1, 5, 3)))
    assert cards(page) == []  # one frame has no curves
    trajectory = radial_trajectory(np.linspace(0, 3, 24).reshape(6, 4), 32)
    page = show(dmri.Series(moving_disc()[0], trajectory=trajectory, mask=np.ones((6, 4), bool)))
    assert text(page, "sampling-caption") == "All frames together"


def test_the_page_refers_to_nothing_outside_itself(tmp_path):
    page = dmri.save(tmp_path / "a.html", result_series())[0].read_text("utf-8")
    assert re.findall(r"""(?:src|href)=["'](?!data:)|url\(|@import""", page) == []
    assert "default-src 'none'" in page
