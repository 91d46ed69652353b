"""Why a linear system is not solved."""


class Singular(Exception):
    """The matrix has no usable factorisation."""


class TooCostly(Singular):
    """Its factorisation would not fit in the time or the memory that is left."""
