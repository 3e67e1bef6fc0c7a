"""Mohammadi et al.'s (2016) hub network: levels of backups, a tree between the hubs, and uncertain capacity."""
