"""The part of the page where a reader tries things. All is worked out and worded here; the script only shows it."""
