import shutil

import pytest

from tests.support import TEST

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
WORD = "<script>document.title='run'</script>"
GOLD = f"(S (NP (NN {WORD})) (VP (VB eats) (NP (NN fish)) (PP (IN at) (NP (NN noon)))))\n"
WRONG = GOLD.replace(
    "(NP (NN fish)) (PP (IN at) (NP (NN noon)))", "(<i> (NP (NN fish)) (IN at) (NP (NN noon)))"
)


@pytest.fixture
def report(spanwise, write, tmp_path):
    gold, predicted = (
        write(GOLD * 5 + TEST.read_text(), "gold.mrg"),
        write(WRONG * 5 + TEST.read_text(), "<b>.mrg"),
    )
    assert (
        spanwise(
            "evaluate", gold, predicted, "--compare", gold, "--report", tmp_path / "page.html"
        ).code
        == 0
    )
    return tmp_path / "page.html"


def test_users_text_is_escaped(report):
    assert not [tag for tag in ("<script", "<i>", "<b>.mrg") if tag in report.read_text("utf-8")]


def test_an_input_is_never_overwritten(spanwise, write):
    gold = write(GOLD)
    assert (spanwise("evaluate", gold, gold, "--report", gold).code, gold.read_text()) == (2, GOLD)
    other = write(GOLD, "other.mrg")
    assert spanwise("evaluate", gold, gold, "--compare", other, "--report", other).code == 2


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium or Chrome on the PATH")
def test_the_page_works_in_a_browser(report):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page, fetched = playwright.chromium.launch(executable_path=CHROMIUM).new_page(), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(report.as_uri())
        assert (fetched, page.title().endswith("<b>.mrg: parsing report")) == (
            [report.as_uri()],
            True,
        )
        assert "p = " in page.inner_text("#comparison")
        last = page.locator("details").last
        assert not last.locator("svg").first.is_visible()
        last.locator("summary").click()
        assert WORD in last.inner_text()
        assert last.locator(".marked").all_text_contents() == ["PP", "<i>"]
        gold, predicted = (figure.bounding_box() for figure in last.locator("figure").all())
        assert gold["x"] == predicted["x"]
        assert gold["y"] + gold["height"] <= predicted["y"]
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        drawing = last.locator("svg").first
        assert drawing.bounding_box()["width"] == int(drawing.get_attribute("width"))
