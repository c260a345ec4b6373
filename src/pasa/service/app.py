"""The routes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from pasa import __version__
from pasa.documents.selection import AUTOMATIC, Selection
from pasa.reports.signing import Signer
from pasa.service import openapi, page, schemas
from pasa.service.intake import Intake
from pasa.service.messages import Answer, Kind, Options, Refusal
from pasa.service.metrics import Measured

Format = Literal["json", "html"]
Case = Annotated[str, Query(max_length=200, description="A reference to put in the signed answer.")]
Tenant = Annotated[str, Query(max_length=64, description="Test this tenant alone. Analysts only.")]

_PRIVATE = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def create_app(intake: Intake, signer: Signer) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        intake.close()

    app = FastAPI(
        title="pasa",
        summary="Look for the watermark in text. Nothing submitted is logged or kept.",
        version=__version__,
        lifespan=lifespan,
        exception_handlers={Refusal: _refuse, RequestValidationError: _refuse_query},
        # The interactive pages load scripts from other hosts, and telemetry could carry a request away.
        docs_url=None,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.add_middleware(Measured, metrics=intake.metrics)
    _add_detection(app, intake, signer)
    _add_operations(app, intake, signer)
    page.add_routes(app)
    openapi.add_components(app)
    return app


def _add_detection(app: FastAPI, intake: Intake, signer: Signer) -> None:
    async def signed(
        request: Request, kind: Kind, format: Format, case: str, tenant: str, selection: Selection = AUTOMATIC
    ) -> Response:
        options = Options(format == "html", signer.id, case or None, tenant or None, selection)
        answer = await intake.submit(request, kind, options)
        if answer.page is not None:
            report = await asyncio.to_thread(signer.sign_page, answer.page, answer.records)
            return Response(report, media_type="text/html", headers=_PRIVATE)
        content = answer.records[0] if kind == "text" else _batch(answer, intake.settings.fpr)
        return Response(signer.sign_json(content), media_type="application/json", headers=_PRIVATE)

    @app.post("/v1/detect", **openapi.detection(schemas.Single, schemas.SignedRecord))
    async def detect_text(
        request: Request, format: Format = "json", case: Case = "", tenant: Tenant = ""
    ) -> Response:
        """Check one text."""
        return await signed(request, "text", format, case, tenant)

    @app.post("/v1/detect/batch", **openapi.detection(schemas.Batch, schemas.SignedRecords))
    async def detect_batch(
        request: Request, format: Format = "json", case: Case = "", tenant: Tenant = ""
    ) -> Response:
        """Check several texts. The results keep their order."""
        return await signed(request, "batch", format, case, tenant)

    @app.post("/v1/detect/files", **openapi.detection(None, schemas.SignedRecords))
    async def detect_files(
        request: Request,
        text_column: Annotated[list[str], Query(default_factory=list)],
        format: Format = "json",
        case: Case = "",
        tenant: Tenant = "",
        id_column: str = "",
        group_by: str = "",
    ) -> Response:
        """Check files of any kind that `pasa detect` reads. A table gives a result for each row."""
        selection = Selection(tuple(filter(None, text_column)), id_column or None, group_by or None)
        return await signed(request, "files", format, case, tenant, selection)

    @app.post("/detect", **openapi.detection(schemas.VllmRequest, schemas.VllmAnswer, html=False))
    async def detect_as_vllm(request: Request) -> Response:
        """Check one text, in the shape of vLLM's example detector. The answer is not signed."""
        answer = await intake.submit(request, "vllm", Options())
        return JSONResponse(_as_vllm(answer.records[0]), headers=_PRIVATE)


def _add_operations(app: FastAPI, intake: Intake, signer: Signer) -> None:
    @app.get("/health", responses=openapi.refusals(503))
    async def health() -> schemas.Health:
        intake.require_healthy()
        return schemas.Health(
            status="ok",
            version=__version__,
            needs_token=intake.access.tokens is not None,
            max_bytes=intake.settings.limits.max_bytes,
        )

    @app.get(
        "/metrics",
        response_class=PlainTextResponse,
        responses=openapi.refusals(401, 403, 503),
        openapi_extra=openapi.TOKEN,
    )
    async def metrics(request: Request) -> Response:
        intake.access.require_metrics_access(request.headers)
        return Response(intake.metrics.exposition(), media_type=CONTENT_TYPE_LATEST)

    @app.get("/v1/public-key", response_class=PlainTextResponse)
    async def public_key() -> bytes:
        """The PEM file for `pasa verify --public-key`."""
        return signer.public_pem


def _batch(answer: Answer, fpr: float) -> dict[str, Any]:
    scored = sum(record["verdict"] in ("marked", "not_found") for record in answer.records)
    return {"results": answer.records, "expected_false_alarms": float(f"{scored * fpr:.6g}")}


def _as_vllm(record: dict[str, Any]) -> dict[str, Any]:
    scores: tuple[float | None, ...]
    if "p_value" not in record:  # an ordinary token
        scores = None, None, None
    elif record["p_value"] is None:  # too little text; that shape has no other way to say so
        scores = 0.0, 1.0, 0
    else:
        scores = abs(record["log10_p"]), record["p_value"], record["tokens"]
    names = ("score", "p_value", "num_scored_tokens")
    return {**dict(zip(names, scores, strict=True)), "is_watermarked": record["verdict"] == "marked"}


async def _refuse(_: Request, refusal: Refusal) -> Response:
    headers = dict(_PRIVATE)
    if refusal.retry_after is not None:
        headers["Retry-After"] = str(refusal.retry_after)
    if refusal.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return JSONResponse({"detail": refusal.detail}, refusal.status, headers)


async def _refuse_query(request: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    return await _refuse(request, Refusal(422, f"{first['loc'][-1]}: {first['msg']}"))
