"""A file per engine. Each has `schedule`, which puts the spells of a block of replications on a timeline."""
