import io
import os
import shutil
from email.message import EmailMessage

import openpyxl
import pytest
import toy
from playwright.sync_api import expect, sync_playwright

from pasa import Detector

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MARKUP = (
    "</div></main><script>document.title='run'</script><img src=x onerror=\"document.title='run'\"> &lt; -->"
)

pytestmark = pytest.mark.slow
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


def upload(page, files):
    page.locator("#files").set_input_files(
        [
            {
                "name": name,
                "mimeType": "",
                "buffer": content.encode() if isinstance(content, str) else content,
            }
            for name, content in files.items()
        ]
    )


def says(page, status):
    expect(page.get_by_role("status")).to_contain_text(status)


def test_paste_see_the_span_and_download_a_report_that_verifies(server, page, pasa, tmp_path):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    marked = toy.marked_text(server.profile)
    # Characters that JavaScript counts twice must not shift the span.
    text = f"{MARKUP} {'😀' * 200} {toy.plain_text(200)} {marked} {toy.plain_text(200, seed=1)}"
    page.goto(server.url)
    paste(page, text)
    expect(page.get_by_role("heading", name="Watermark found", exact=True)).to_be_visible()
    expect(page.get_by_role("status")).to_have_text("Checked the pasted text. Watermark found.")
    expect(page.get_by_role("img", name="Evidence along the text")).to_be_visible()
    [span] = server.post("/v1/detect", json={"text": text}).json()["spans"]
    assert page.locator("mark").text_content() == text[span["start"] : span["end"]]
    assert page.locator(".sure").evaluate("mark => getComputedStyle(mark).textDecorationLine") == "underline"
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
    says(page, "Checked <b>one.txt, two.txt. Watermark found: 1. No mark detected: 1.")
    expect(page.locator(".summary")).to_contain_text("0.0002 false alarms")
    expect(page.locator(".name").first).to_have_text("<b>one.txt")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for figure in page.locator(".figure, .verdict, section.item .scale span").all():
        assert 15 < figure.bounding_box()["height"] < 30  # one line, of a size that can be read

    upload(page, {"a.pdf": b"%PDF-1.7"})
    says(page, "Checked a.pdf. Could not be read.")


def test_a_token_is_asked_for_and_enter_then_checks_the_file_and_not_the_box(guarded, page):
    page.goto(guarded.url)
    page.locator("#text").fill(toy.plain_text())
    upload(page, {"essay.txt": toy.marked_text(guarded.profile)})
    expect(page.get_by_role("alert")).to_contain_text("needs a valid token")
    token = page.get_by_label("Token")
    expect(token).to_be_focused()
    token.fill("it’s this")
    token.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("no token has")
    token.fill(f"“{guarded.token('ordinary')}”")
    token.press("Enter")
    says(page, "Checked essay.txt. Watermark found.")
    expect(page.locator("#unchecked")).to_have_text("This text is not checked. All below is about essay.txt.")
    assert page.locator("mark").count() == 0 and "are withheld" in page.locator("#report").inner_text()

    page.locator("#text").press("a")
    expect(page.locator(".item h2")).to_have_text("Watermark found")
    page.get_by_role("button", name="Check text").click()
    says(page, "Checked the pasted text. No mark detected.")
    expect(page.locator("#unchecked")).to_be_hidden()
    page.get_by_role("button", name="Check essay.txt again").click()
    says(page, "Checked essay.txt. Watermark found.")


def test_a_workbook_its_columns_and_the_way_to_a_marked_row(server, page):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["student_id", "draft", "essay"])
    for number in range(1, 41):
        essay = toy.marked_text(server.profile, 80) if number == 37 else toy.plain_text(30, number)
        book.active.append([f"s{number}", toy.plain_text(30, 100 + number), essay])
    book.save(content)
    page.goto(server.url)
    column = page.get_by_label("Text column")
    column.fill("draft")
    upload(page, {"class.xlsx": content.getvalue()})
    says(page, "Checked class.xlsx. No mark detected: 40.")

    column.fill("esay")
    expect(page.locator("#report")).to_be_empty()
    expect(page.locator("#download")).to_be_hidden()
    column.press("Enter")
    says(page, "Could not be read")
    assert "--text-column" not in page.locator("#report").inner_text()

    column.fill("essay")
    column.press("Enter")
    says(page, "Watermark found: 1. No mark detected: 39.")
    assert page.evaluate("document.documentElement.scrollHeight") < 3000
    link = page.locator(".found a")
    expect(link).to_contain_text("student_id s37, row 38")
    link.click()
    expect(page.locator("section.item h2")).to_be_in_viewport()
    page.get_by_role("link", name="Back to the list").click()
    expect(link).to_be_in_viewport()


def test_a_mail_with_an_attachment_and_a_broken_one(server, page):
    mail = EmailMessage()
    mail["From"], mail["Subject"] = "ann@example.org", "My essay"
    mail.set_content(toy.plain_text())
    mail.add_attachment(toy.marked_text(server.profile), filename="essay.txt")
    mail.add_attachment(b"%PDF-1.7", "application", "pdf", filename="notes.pdf")
    page.goto(server.url)
    upload(page, {"ann.eml": mail.as_bytes()})
    says(page, "Watermark found: 1. No mark detected: 1. Could not be read: 1.")
    for words in ("essay.txt", "ann@example.org", "My essay", "SHA-256 of the member or attachment"):
        expect(page.locator("section.item")).to_contain_text(words)
    page.locator(".gaps a", has_text="notes.pdf").click()
    expect(page.get_by_text("Nothing can be said about this text")).to_be_in_viewport()


def test_a_long_text_leads_to_its_passage_which_can_be_excluded(server, page):
    marked = toy.marked_text(server.profile)
    page.goto(server.url)
    paste(page, f"{toy.plain_text(2000)} {marked}")
    expect(page.locator("mark")).not_to_be_in_viewport()
    page.get_by_role("link", name="Passage 1").click()
    expect(page.locator("mark")).to_be_in_viewport()
    page.locator("#more summary").click()
    page.get_by_label("Text to exclude").fill(marked)
    page.get_by_label("Case reference").fill("2026/17")
    page.get_by_label("Case reference").press("Enter")
    says(page, "No mark detected")
    expect(page.locator(".excluded")).to_contain_text(marked[50:-50])
    expect(page.locator(".note")).to_have_text("Case: 2026/17")


def test_a_large_file_is_named_and_the_others_are_checked(server, page, tmp_path):
    files = {
        "a.txt": toy.marked_text(server.profile),
        "huge.txt": " " * 11 * 2**20,
        "c.txt": toy.plain_text(),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    page.goto(server.url)
    page.locator("#files").set_input_files([tmp_path / name for name in files])
    says(page, "Checked a.txt, c.txt. Watermark found: 1.")
    expect(page.get_by_role("alert")).to_contain_text("Not checked: huge.txt has 11 MiB")
    upload(page, {"rows.jsonl": '{"text":"a"}\n' * 1001})
    expect(page.get_by_role("alert")).to_contain_text(
        "rows.jsonl does not fit: a request may hold 1,000 texts"
    )
    says(page, "There is no verdict on rows.jsonl.")


def test_long_work_shows_progress_and_can_be_cancelled(server, page):
    page.route("**/v1/detect?*", lambda route: None)
    page.goto(server.url)
    paste(page, toy.plain_text())
    says(page, "Checking the pasted text")
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    says(page, "Cancelled")
    expect(page.get_by_role("progressbar")).to_be_hidden()
    expect(page.get_by_role("alert")).to_be_empty()


def test_with_the_surrogate_and_after_the_service_has_stopped(start, tiny_model, page):
    server = start(model=tiny_model)
    text = toy.marked_text(server.profile)
    record = server.post("/v1/detect", json={"text": text, "prompt": "bacon"}).json()
    expected = Detector(server.profile).detect(text, prompt="bacon")
    assert not record["fast"] and record["log10_p"] == pytest.approx(expected.log10_p, rel=0.01)
    page.goto(server.url)
    paste(page, text)
    says(page, "Watermark found")
    expect(page.locator(".conditions")).to_contain_text("with the surrogate model")
    expect(page.locator(".tried")).to_contain_text(f"Surrogate{tiny_model}")

    server.process.terminate()
    server.process.wait()
    assert "Warning" not in server.log
    paste(page, text)
    expect(page.get_by_role("alert")).to_contain_text("the service cannot be reached")
    expect(page.locator("#report")).to_be_empty()
