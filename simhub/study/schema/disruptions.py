"""The tables that say what goes wrong and how the operator responds."""

from simhub.study.schema.base import Amount, Positive, Site, Table


class OutageSettings(Table):
    site: Site
    start: Amount
    duration: Positive
    capacity: Amount | None = None
