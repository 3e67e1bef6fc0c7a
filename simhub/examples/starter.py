"""The files that `simhub init` writes: a study, and the built-in network as two tables."""

from importlib.resources import files

from simhub.examples import us25


def starter_files() -> dict[str, str]:
    network = us25.network()
    sites = [f"{site},{name},{north:.2f},{east:.2f}" for site, name, north, east, _ in us25.CITIES]
    flows = [
        f"{origin},{destination},{flow:.0f}"
        for origin, row in zip(network.sites, network.flow, strict=True)
        for destination, flow in zip(network.sites, row, strict=True)
        if flow
    ]
    return {
        "sites.csv": "\n".join(["site,name,latitude,longitude", *sites, ""]),
        "flows.csv": "\n".join(["origin,destination,flow", *flows, ""]),
        "study.toml": files("simhub.examples").joinpath("starter.toml").read_text(encoding="utf-8"),
    }
