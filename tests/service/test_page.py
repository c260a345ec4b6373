import os
import shutil

import pytest
import toy
from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MARKUP = (
    "</div></main><script>document.title='run'</script><img src=x onerror=\"document.title='run'\"> &lt; -->"
)

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    executable = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=[*QUIET, "--disable-gpu"])


@pytest.fixture
def page(browser):
    with browser.new_page() as page:
        yield page
        assert not page.page_errors()


def paste(page, text):
    page.locator("#text").fill(text)
    page.get_by_role("button", name="Check text").click()


def test_paste_see_the_span_and_download_a_report_that_verifies(server, page, pasa, tmp_path):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    marked = toy.marked_text(server.profile)
    # Characters that JavaScript counts twice must not shift the span.
    text = f"{MARKUP} {'😀' * 200} {toy.plain_text(200)} {marked} {toy.plain_text(200, seed=1)}"
    page.goto(server.url)
    paste(page, text)
    expect(page.get_by_role("heading", name="Watermark found", exact=True)).to_be_visible()
    expect(page.get_by_role("img", name="Evidence along the text")).to_be_visible()
    [span] = server.post("/v1/detect", json={"text": text}).json()["spans"]
    assert page.locator("mark").text_content() == text[span["start"] : span["end"]]
    assert page.locator("mark").evaluate("mark => getComputedStyle(mark).textDecorationLine") == "underline"
    assert page.locator(".text").text_content() == text
    assert (page.title(), page.locator("img").count()) == ("Watermark check", 0)

    for link, name in (("Download signed report", "report.html"), ("Public key", "key.pem")):
        with page.expect_download() as download:
            page.get_by_role("link", name=link).click()
        download.value.save_as(tmp_path / name)
    assert pasa("verify", tmp_path / "report.html", "--public-key", tmp_path / "key.pem")[0] == 0
    assert all(url.removeprefix("blob:").startswith(server.url) for url in requested)

    page.locator("#text").fill("another text")
    expect(page.locator("#report")).to_be_empty()
    expect(page.locator("#download")).to_be_hidden()

    requested.clear()
    page.goto((tmp_path / "report.html").as_uri())
    assert (page.title(), page.locator(".text").text_content()) == ("Watermark report", text)
    assert requested == [page.url]


def test_drop_or_choose_files_on_a_narrow_screen(server, page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(server.url)
    files = [["<b>one.txt", toy.marked_text(server.profile)], ["two.txt", toy.plain_text()]]
    transfer = page.evaluate_handle(
        """files => {
            const transfer = new DataTransfer();
            for (const [name, text] of files) transfer.items.add(new File([text], name));
            return transfer;
        }""",
        files,
    )
    page.dispatch_event("body", "drop", {"dataTransfer": transfer})
    expect(page.locator(".item h2")).to_have_text(["Watermark found", "No watermark found"])
    expect(page.locator(".summary")).to_contain_text("0.0002 false alarms")
    expect(page.locator(".name").first).to_have_text("<b>one.txt")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.locator("#files").set_input_files({"name": "a.pdf", "mimeType": "", "buffer": b"%PDF-1.7"})
    expect(page.locator(".item h2")).to_have_text(["Could not be read"])


def test_the_page_asks_for_a_token_and_shows_refusals(guarded, page):
    page.goto(guarded.url)
    paste(page, toy.marked_text(guarded.profile))
    expect(page.get_by_role("alert")).to_contain_text("token")
    page.get_by_label("Token").fill(guarded.token("ordinary"))
    page.get_by_role("button", name="Check text").click()
    expect(page.locator(".item h2")).to_have_text("Watermark found")
    assert page.locator("mark").count() == 0
    page.locator("#files").set_input_files(
        {"name": "a.jsonl", "mimeType": "", "buffer": b'{"text":"a"}\n' * 1001}
    )
    expect(page.get_by_role("alert")).to_contain_text("1,000 texts")
