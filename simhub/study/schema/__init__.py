"""What each table of a study file may hold."""
