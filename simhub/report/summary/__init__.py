"""The first screen. It uses no study key, file path or statistical term."""
