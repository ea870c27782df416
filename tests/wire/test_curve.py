import pytest
import zmq
import zmq.auth
from click.testing import CliRunner

from streamanova.cli import main
from streamanova.config import options as o
from streamanova.config.outputs import PublishConfig
from streamanova.model.errors import ConfigError
from streamanova.wire import curve, keys
from streamanova.wire.subscriber import Subscriber
from tests.wire.support import PATIENCE, Service, estimate, receive_until


@pytest.fixture(autouse=True)
def key_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "service", "clients/desk", "stranger":
        keys.make_keys(tmp_path / name)


def client(service, name, **more):
    return Subscriber(
        service.address, server_key="service.key", secret_key=f"{name}.key_secret", **more
    )


def test_only_a_listed_key_receives_anything(caplog):
    with Service(estimate(), secret_key="service.key_secret", allow="clients") as service:
        snapshot = service.publisher.snapshot_address
        with (
            client(service, "stranger", snapshot=snapshot) as stranger,
            Subscriber(service.address, snapshot=snapshot) as keyless,
            client(service, "clients/desk") as desk,
        ):
            assert receive_until(desk, lambda _: desk.synced) == [estimate()]
            receive_until(stranger, lambda _: "refused our key" in stranger.problem)
            receive_until(keyless, lambda _: "CURVE keys" in keyless.problem)
            for outsider in stranger, keyless:
                with pytest.raises(TimeoutError):
                    outsider.snapshot(timeout=0.3)
                assert (outsider.receive(0), outsider.run) == (None, None)
    assert keys.public_key("stranger.key").decode() in caplog.text


def test_servers_in_one_context_keep_their_own_lists():
    context = zmq.Context()
    names = "clients/desk", "stranger"
    servers = {name: context.socket(zmq.PULL) for name in names}
    for name, server in servers.items():
        curve.secure_server(server, "service.key_secret", [f"{name}.key"])
        server.bind("tcp://127.0.0.1:*")
    for owner, server in servers.items():
        for name in names:
            sender = context.socket(zmq.PUSH)
            curve.secure_client(sender, "service.key", f"{name}.key_secret")
            expected = (
                zmq.EVENT_HANDSHAKE_SUCCEEDED if name == owner else zmq.EVENT_HANDSHAKE_FAILED_AUTH
            )
            monitor = sender.get_monitor_socket(expected, f"inproc://{owner}-{name}")
            sender.connect(server.last_endpoint.decode())
            assert monitor.poll(1000 * PATIENCE)
            sender.disable_monitor()
    context.destroy(linger=0)


def test_keys_command_keeps_the_secret_private_and_overwrites_nothing(tmp_path):
    made = CliRunner().invoke(main, ["keys", "new/v1.2"])
    secret = tmp_path / "new/v1.2.key_secret"
    assert (made.exit_code, secret.stat().st_mode & 0o777) == (0, 0o600)
    pair = keys.key_pair(secret)
    assert zmq.auth.load_certificate(secret) == pair
    assert pair[1].decode() not in made.output + (tmp_path / "new/v1.2.key").read_text()
    again = CliRunner().invoke(main, ["keys", "new/v1.2"])
    assert (again.exit_code, keys.key_pair(secret)) == (2, pair)
    secret.unlink()
    assert "not overwritten" in CliRunner().invoke(main, ["keys", "new/v1.2"]).output
    assert not secret.exists()


def test_wrong_keys_are_explained_and_never_quoted(tmp_path):
    secret = keys.key_pair("service.key_secret")[1].decode().replace("/", "a")
    with pytest.raises(ConfigError, match="not the key itself") as error:
        keys.key_pair(secret)
    assert secret not in str(error.value)
    with pytest.raises(ConfigError, match="holds no secret key"):
        keys.key_pair("service.key")
    (tmp_path / "empty").mkdir()
    with pytest.raises(ConfigError, match="allows nobody"):
        keys.allowed_keys(["empty"])
    with pytest.raises(ConfigError, match="needs 'allow'"):
        o.build(PublishConfig, {"bind": 5556, "secret_key": "service.key_secret"})


@pytest.mark.parametrize(
    ("address", "warned"),
    [
        *[(a, False) for a in ("tcp://127.0.0.2:1", "tcp://[::1]:1", "tcp://lo:1", "ipc://x")],
        *[(a, True) for a in ("tcp://*:1", "tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://eth0:1")],
    ],
)
def test_a_bind_beyond_loopback_is_warned_of(address, warned, caplog):
    curve.warn_if_exposed(address, "[publish]")
    assert ("beyond loopback" in caplog.text) == warned
