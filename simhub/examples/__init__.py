"""The built-in network and the starter study."""
