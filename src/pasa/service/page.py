"""The web page. It shows the same signed report that it offers for download."""

from importlib.resources import files

from fastapi import FastAPI, Request, Response

from pasa.reports.html import stylesheet

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
    "X-Content-Type-Options": "nosniff",
}


def add_routes(app: FastAPI) -> None:
    assets = {
        "/": ("text/html", _read("page.html")),
        "/page.css": ("text/css", stylesheet() + _read("page.css")),
        "/page.js": ("text/javascript", _read("page.js")),
        "/request.js": ("text/javascript", _read("request.js")),
    }

    async def asset(request: Request) -> Response:
        media_type, content = assets[request.scope["route"].path]
        return Response(content, media_type=media_type, headers=_HEADERS)

    for path in assets:
        app.get(path, include_in_schema=False)(asset)


def _read(name: str) -> str:
    return files("pasa.service").joinpath("static", name).read_text(encoding="utf-8")
