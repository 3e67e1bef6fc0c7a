"""The names of what is measured."""

# Rates that every state has, in the order of the tables' columns.
METRICS = (
    "offered_flow",
    "unserved_flow",
    "rerouted_flow",
    "transport_cost",
    "rerouting_cost",
    "penalty_cost",
    "repair_cost",
    "fixed_cost",
    "total_cost",
)

# What only a stretch of time has.
HISTORY_METRICS = ("failures", "peak_unserved_flow", "longest_unserved_spell")

REPLICATION_METRICS = METRICS + HISTORY_METRICS
