"""The exception that becomes a problem+json answer."""

from visolve._engine.messages import Reply
from visolve._engine.problem_details import problem_body


class Refusal(Exception):
    """`body` stands in for `detail` when a worker has already written the answer."""

    def __init__(self, status: int, detail: str, *, body: bytes | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.reply = Reply(status, body or problem_body(status, detail))
