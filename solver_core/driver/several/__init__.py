"""The search for more solutions than one."""
