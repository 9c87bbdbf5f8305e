"""Where the dashboard listens, and the names by which a browser may ask for it."""

import socket
from ipaddress import ip_address

import psutil

from stzoo.errors import InputError

_EVERY_ADDRESS = ("0.0.0.0", "::", "")


def is_loopback(address: str) -> bool:
    try:
        return ip_address(address).is_loopback
    except ValueError:
        return address.lower() == "localhost"


def hosts_of(address: str) -> list[str]:
    """The one to announce comes first. No wildcard is among them, or any page could read a fit."""
    hosts = ["localhost", "127.0.0.1"]
    if not is_loopback(address):
        names = [socket.gethostname(), socket.getfqdn()]
        hosts = [*hosts, *names] if address in _EVERY_ADDRESS else [*names, *hosts]
    if address in _EVERY_ADDRESS:
        cards = psutil.net_if_addrs().values()
        hosts += [x.address for card in cards for x in card if x.family == socket.AF_INET]
    else:
        hosts.insert(0, address)
    # Browsers send a host in lower case, and Bokeh cannot list an IPv6 address.
    return list(dict.fromkeys(host.lower() for host in hosts if host and ":" not in host))


def free_port(address: str, port: int) -> int:
    try:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with socket.create_server((address, port), family=family) as trial:
            return int(trial.getsockname()[1])
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot listen on {address}:{port}: {reason}. Try --port 0.") from None
