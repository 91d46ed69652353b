"""A leader with followers: a series of smooth problems, each solved and examined as any other is."""
