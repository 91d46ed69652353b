"""The one driver: it runs the methods within the limits, keeps the record and gives the verdict."""
