"""Who may reach the dashboard. No socket is opened: Bokeh's own check judges the origins."""

import socket
from unittest import mock

import numpy as np
import pytest
from bokeh.server.util import check_allowlist, create_hosts_allowlist

import stzoo
from tests.support import result_of

CARDS = {
    "eth0": [
        mock.Mock(family=socket.AF_INET, address="192.0.2.7"),
        mock.Mock(family=socket.AF_INET6, address="2001:db8::7"),
    ]
}
LOCAL = {"localhost", "127.0.0.1"}
VISITORS = {*LOCAL, "box", "box.example", "192.0.2.7", "192.0.2.8", "elsewhere.example"}


@pytest.mark.parametrize(
    ("address", "admitted"),
    [
        (None, LOCAL),
        ("::1", LOCAL),
        ("0.0.0.0", {*LOCAL, "box", "box.example", "192.0.2.7"}),
        ("192.0.2.8", {*LOCAL, "box", "box.example", "192.0.2.8"}),
        ("2001:db8::7", {*LOCAL, "box", "box.example"}),
    ],
)
@pytest.mark.filterwarnings("default::stzoo.errors.InputWarning")
def test_the_origins_that_are_admitted(run, address, admitted):
    stzoo.save(result_of({}, x=np.random.default_rng(0).normal(size=(2, 50))), "a.nc")
    with (
        mock.patch("panel.serve") as serve,
        mock.patch("stzoo.views.addresses.free_port", return_value=5006),
        mock.patch("socket.gethostname", return_value="Box"),
        mock.patch("socket.getfqdn", return_value="Box.example"),
        mock.patch("psutil.net_if_addrs", return_value=CARDS),
    ):
        said = run("dashboard", "a.nc", "--no-show", *(["--address", address] if address else []))
    given = serve.call_args.kwargs
    allowed = create_hosts_allowlist(given["websocket_origin"], 5006)
    assert given["address"] == (address or "127.0.0.1")
    assert {x for x in VISITORS if check_allowlist(f"{x}:5006", allowed)} == admitted
    assert ("Anyone who can reach" in said) == (admitted != LOCAL)
