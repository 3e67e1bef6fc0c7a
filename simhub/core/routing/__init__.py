"""The one definition of what a state costs. `router.Router` is the way in.

Sites that always move together form a *group*, and all flow between the same two hubs forms a *bundle*.
Routing a state costs work in groups, and rationing it costs work in bundles, however many sites there are.
"""
