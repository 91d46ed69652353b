"""Request bytes to response bytes. A server's workers, the command line and `visolve.solve` all run this."""
