"""The drawings. Each function returns a `Chart` that has no title yet."""
