"""Swagger UI, served from the files that fastapi-offline bundles: the page asks nothing of any other host."""

from importlib.resources import files

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, HTMLResponse, RedirectResponse

from service.refusal import Refusal

router = APIRouter(include_in_schema=False)

_FILES = ("swagger-ui-bundle.js", "swagger-ui.css")
_OPTIONS = {
    "tryItOutEnabled": True,
    "displayRequestDuration": True,
    "defaultModelsExpandDepth": 0,
    "validatorUrl": None,
}
# Room for the model rather than for its copy in the curl command, and the errors' one format shown once, at the 422.
_STYLE = b"""<style>
.swagger-ui textarea.body-param__text { min-height: 480px; }
.swagger-ui .curl-command pre.curl { max-height: 120px; }
.swagger-ui tr.response:is([data-code^="4"], [data-code^="5"]):not([data-code="422"])
  :is(.response-controls, .model-example) { display: none; }
</style>"""


@router.api_route("/", methods=["GET", "HEAD"])
async def home() -> Response:
    return RedirectResponse("/docs")


@router.api_route("/docs", methods=["GET", "HEAD"])
async def docs(request: Request) -> Response:
    prefix = request.app.state.path_prefix
    page = get_swagger_ui_html(
        title="visolve",
        openapi_url=f"{prefix}/openapi.json",
        swagger_js_url=f"{prefix}/docs/swagger-ui-bundle.js",
        swagger_css_url=f"{prefix}/docs/swagger-ui.css",
        swagger_favicon_url="data:,",
        swagger_ui_parameters=_OPTIONS,
    )
    return HTMLResponse(bytes(page.body).replace(b"</head>", _STYLE + b"</head>"))


@router.get("/docs/{name}")
async def docs_file(name: str) -> Response:
    if name not in _FILES:
        raise Refusal(404, "There is no such file.")
    return FileResponse(str(files("fastapi_offline") / "static" / name))
