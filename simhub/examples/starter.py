"""The files that `simhub init` writes: studies, and their sample tables."""

from importlib.resources import files

from simhub.examples import us25, us25_today


def starter_files() -> dict[str, str]:
    network = us25.network()
    sites = [f"{site},{name},{north:.2f},{east:.2f}" for site, name, north, east, _ in us25.CITIES]
    flows = [
        f"{origin},{destination},{flow:.0f}"
        for origin, row in zip(network.sites, network.flow, strict=True)
        for destination, flow in zip(network.sites, row, strict=True)
        if flow
    ]
    chains = us25_today.design().chains
    today = [",".join([site, *chains[site], ""][:3]) for site in network.sites]
    outages = [
        f"{one.site},{one.start:%Y-%m-%d %H:%M},{one.end:%Y-%m-%d %H:%M},{one.event}"
        for one in us25_today.outages()
    ]
    folder = files("simhub.examples")
    return {
        "sites.csv": "\n".join(["site,name,latitude,longitude", *sites, ""]),
        "flows.csv": "\n".join(["origin,destination,flow", *flows, ""]),
        "today.csv": "\n".join(["site,hub,backup", *today, ""]),
        "outages.csv": "\n".join(["site,start,end,event", *outages, ""]),
        "study.toml": folder.joinpath("starter.toml").read_text(encoding="utf-8"),
        "today.toml": folder.joinpath("today.toml").read_text(encoding="utf-8"),
    }


def lane_files() -> dict[str, str]:
    names = "sites.csv", "flows.csv", "lanes.csv", "closures.csv", "study.toml"
    return {
        name: files("simhub.examples").joinpath("lanes", name).read_text(encoding="utf-8") for name in names
    }
