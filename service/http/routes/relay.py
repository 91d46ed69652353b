"""What the routes share: the way to the back end, and from an HTTP request to a worker and back."""

import asyncio

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from service.http.dispatcher import Dispatcher
from service.http.outflow import until_hang_up
from service.workers.interface import Kind, Order
from visolve._engine.messages import Reply

# Most solves are over before anyone need listen for a hang-up, and so are spared the cost of it.
_LISTEN_AFTER_SECONDS = 0.05


def dispatcher_of(request: Request) -> Dispatcher:
    return request.app.state.dispatcher


async def relay(request: Request, kind: Kind) -> Response:
    dispatcher = dispatcher_of(request)
    async with dispatcher.intake.body(request) as body:
        reply = await run_while_connected(request, Order(kind, body, request.scope["owner"]))
    return dispatcher.outflow.respond(reply)


async def run_while_connected(request: Request, order: Order) -> Reply:
    async def listen() -> None:
        await until_hang_up(request.receive)
        order.stopped = True

    loop = asyncio.get_running_loop()
    listening: list[asyncio.Task[None] | asyncio.TimerHandle] = []
    listening.append(loop.call_later(_LISTEN_AFTER_SECONDS, lambda: listening.append(loop.create_task(listen()))))
    try:
        reply = await dispatcher_of(request).run(order)
    finally:
        for listener in listening:
            listener.cancel()
    if order.stopped:
        raise ClientDisconnect
    return reply
