"""From request bytes to the solver's own types, or to faults that each say where and why.

The models in `visolve.problem` name the fields. They do not do the checking: pydantic would visit every number, and
would report each branch of a union that a value failed.
"""
