"""Reads the sites and links that a user names as down."""

from typing import Any

from simhub.base.arguments import brief
from simhub.base.errors import InputError
from simhub.base.text import count_of
from simhub.core.network import Network
from simhub.study.schema.base import site_id
from simhub.study.site_names import ids_by_name

Link = tuple[str, str]
Down = tuple[str | Link, ...]  # the sites and links that close together


def named_closure(down: Any, network: Network) -> Down:
    if isinstance(down, str):
        down = [down]
    if not isinstance(down, list) or not down:
        raise InputError(f"expected a list of sites and links, not {brief(down)}", "down")
    items = [_item(site_id(item), network) for item in down]
    return tuple(dict.fromkeys(items))


def _item(item: Any, network: Network) -> str | Link:
    """A site, or a link as its two ends or as "A-B"."""
    ids = ids_by_name(network) | {site: site for site in network.sites}
    if isinstance(item, str) and item not in ids:
        cuts = ([item[:at].strip(), item[at + 1 :].strip()] for at, sign in enumerate(item) if sign in "-–")
        links = [ends for ends in cuts if set(ends) <= ids.keys()]
        if len(links) > 1:
            raise InputError(
                f"{item!r} could be {count_of(len(links), 'link')}", "down", "From Python, list its ends."
            )
        item = links[0] if links else item
    if isinstance(item, str):
        return network.sites[network.position(ids.get(item, item), "down")]
    if (
        not isinstance(item, list)
        or len(ends := {ids.get(str(end), str(end)) for end in item}) != 2
        or len(item) != 2
    ):
        raise InputError(f"expected a site, or a link as its two ends, not {brief(item)}", "down")
    first, last = (network.sites[at] for at in sorted(network.positions(sorted(ends), "down")))
    return first, last
