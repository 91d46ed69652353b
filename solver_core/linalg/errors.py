"""Why a linear system is not solved."""


class Singular(Exception):
    """The matrix has no usable factorisation."""


class TooCostly(Singular):
    """Its factorisation would take more memory than is left, or more time than it is worth."""


class OutOfTime(TooCostly):
    """It would not end within the time limit."""
