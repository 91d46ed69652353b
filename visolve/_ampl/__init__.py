"""AMPL's solver protocol, as Gay describes it in "Hooking Your Solver to AMPL" and "Writing .nl Files".

A .nl file becomes an ordinary request, and the response becomes a .sol file.
"""
