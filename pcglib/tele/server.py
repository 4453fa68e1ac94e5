"""The server: nodes may upload, the doctor may read, and nobody may do anything without a token."""

import base64
import secrets
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated

import uvicorn
from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import ValidationError
from starlette.requests import ClientDisconnect

from pcglib.tele import view
from pcglib.tele.message import MAX_BYTES, Message
from pcglib.tele.store import Store
from pcglib.types import PcgError

Page = Annotated[int, Query(ge=0, le=10**9)]
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; media-src data:; img-src data:; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def make_app(store: Store, max_bytes: int = MAX_BYTES) -> FastAPI:
    """Return the application. The guard comes before routing, so no route can be left open."""
    app = FastAPI(openapi_url=None)

    @app.middleware("http")
    async def guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        offered = _token_in(request.headers.get("authorization", ""))
        roles = [
            role for role, token in store.tokens.items() if secrets.compare_digest(offered, token.encode())
        ]
        if not roles:
            challenge = {"WWW-Authenticate": 'Basic realm="pcglib: any name, and the token as the password"'}
            response: Response = JSONResponse({"detail": "a token is needed"}, 401, challenge)
        elif ("node" if request.method == "PUT" else "doctor") not in roles:
            response = JSONResponse(
                {"detail": "a node's token can only upload, and the doctor's only read"}, 403
            )
        else:
            response = await proceed(request)
        response.headers.update(_HEADERS)
        return response

    def stored(key: str) -> Message:
        if message := store.get(key):
            return message
        raise HTTPException(404, "no such recording")

    @app.put("/api/recordings/{key}")
    async def upload(key: str, request: Request) -> JSONResponse:
        body = await _read_up_to(request, max_bytes)
        try:
            message = await run_in_threadpool(Message.model_validate_json, body)
        except ValidationError as error:
            first = error.errors()[0]
            raise HTTPException(422, f"{'.'.join(map(str, first['loc']))}: {first['msg']}"[:300]) from error
        if message.id != key:
            raise HTTPException(422, "the address is not the hash of this recording")
        return JSONResponse({"id": key}, 201 if await run_in_threadpool(store.add, message) else 200)

    @app.get("/api/recordings")
    def listing(page: Page = 0) -> list[dict]:
        return store.listing(view.PAGE_SIZE, page * view.PAGE_SIZE)

    @app.get("/api/recordings/{key}")
    def recording(key: str) -> Message:
        return stored(key)

    @app.get("/", response_class=HTMLResponse)
    def list_page(page: Page = 0) -> str:
        return view.listing(store.listing(view.PAGE_SIZE + 1, page * view.PAGE_SIZE), page)

    @app.get("/recordings/{key}", response_class=HTMLResponse)
    def recording_page(key: str) -> str:
        return view.recording(stored(key))

    return app


def serve(port: int, host: str, store: Path) -> int:
    """Serve until stopped. Port 0 takes a free one."""
    app = make_app(Store(store))
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError) as error:
        raise PcgError(f"cannot listen on {host}, port {port}: {error}") from error
    print(
        f"Serving http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]} (not a medical device)"
    )
    print(f"Sign in with any name, and the token in {store / 'doctor.token'} as the password.")
    print(f"Give each node a copy of {store / 'node.token'}.", flush=True)
    # No access log: an address is the one place where a careless client could put a token.
    uvicorn.Server(uvicorn.Config(app, access_log=False, log_level="warning")).run([listener])
    return 0


def _token_in(authorization: str) -> bytes:
    """Return a program's bearer token, or the password that a browser sends."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() != "basic":
        return value.encode() if scheme.lower() == "bearer" else b""
    try:
        return base64.b64decode(value).partition(b":")[2].strip()
    except ValueError:
        return b""


async def _read_up_to(request: Request, limit: int) -> bytes:
    too_large = HTTPException(413, f"an upload may have at most {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large
    except ClientDisconnect as error:
        raise HTTPException(400, "the upload broke off") from error
    return bytes(body)
