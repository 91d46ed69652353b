"""Why a file is not solved at all."""


class Refusal(Exception):
    """The file is damaged, or holds a model that is not for this solver. `code` is the one for the .sol."""

    def __init__(self, message: str, code: int = 500) -> None:
        super().__init__(message)
        self.code = code
