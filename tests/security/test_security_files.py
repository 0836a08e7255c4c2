"""The policy, the data folder and the commands that manage it. No socket is opened."""

import io
import json
import os
import ssl
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256, encrypt_asymmetric
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, struct_to_binary
from security.secured_rig import PASSWORD, certificate, private_key

from linetwin.cli import main
from linetwin.live.credentials import PASSWORD_VARIABLE, given_password
from opcua_server.endpoint import Endpoint
from opcua_server.security import limits
from opcua_server.security.caller import Role
from opcua_server.security.certificates import (
    own_identity,
    read_certificate,
    server_identity,
    thumbprint,
)
from opcua_server.security.folder import data_folder
from opcua_server.security.policy import OPEN, READ_ONLY, SECURE, policy_for
from opcua_server.security.throttle import FORGET_S, Throttle
from opcua_server.security.tokens import name_and_password
from opcua_server.security.trust import MAX_REJECTED, TrustList
from opcua_server.security.users import Users, matches
from twin.errors import InputError

HERE, THERE = Endpoint("127.0.0.1", 4840), Endpoint("line.example", 4840)


@pytest.fixture
def linetwin(monkeypatch, capsys):
    """Runs a command in this process. Returns its exit status and all that it printed."""
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)

    def run(*arguments, stdin=""):
        monkeypatch.setattr(sys, "argv", ["linetwin", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("addresses", "options", "policy"),
    [
        ((HERE,), "", OPEN),
        ((HERE,), "plc", READ_ONLY),
        ((HERE,), "plc anonymous_control", OPEN),
        ((HERE,), "secure", SECURE),
        ((THERE,), "", SECURE),
        ((THERE,), "plc", SECURE),
        ((THERE,), "anonymous_control", SECURE),
        ((THERE,), "insecure", OPEN),
        ((THERE,), "plc insecure", READ_ONLY),
        ((HERE, THERE), "", SECURE),
        ((THERE, HERE), "", SECURE),
        ((HERE, THERE), "plc insecure anonymous_control", None),
        ((HERE,), "secure insecure", None),
        ((HERE,), "plc secure anonymous_control", None),
    ],
)
def test_the_addresses_and_the_options_decide_the_policy(addresses, options, policy):
    flags = dict.fromkeys(options.split(), True)
    if policy:
        assert policy_for(*addresses, **flags) == policy
    else:
        with pytest.raises(InputError):
            policy_for(*addresses, **flags)


def test_the_delay_doubles_to_a_cap_and_another_login_does_not_reset_it():
    throttle, waits = Throttle(), []
    attempts = throttle.of("panel")
    for _ in range(9):
        waits.append(attempts.wait_s(0))
        attempts.begin("operator", 0)
    assert waits == [0, 0, 0, 0.5, 1, 2, 4, 8, 8]
    attempts.begin("viewer", 0)
    attempts.succeed("viewer")
    assert (throttle.of("panel").wait_s(0), throttle.of("laptop").wait_s(0)) == (8, 0)
    attempts.wait_s(FORGET_S + 1)
    attempts.begin("operator", FORGET_S + 1)
    assert attempts.wait_s(FORGET_S + 1) == 0


def test_on_a_plain_channel_a_password_must_be_encrypted_for_this_session():
    key, nonce = private_key(2048), os.urandom(32)
    plain = ua.ua_binary.Primitives.Bytes.pack(PASSWORD.encode() + nonce)
    sealed = encrypt_asymmetric(key.public_key(), plain, SecurityPolicyBasic256Sha256.URI)
    token = ua.UserNameIdentityToken("username", "anna", *sealed)
    assert name_and_password(token, key, nonce, encrypted=False) == ("anna", PASSWORD)
    bare = ua.UserNameIdentityToken("username", "anna", PASSWORD.encode())
    for refused, session in ((token, os.urandom(32)), (bare, nonce)):
        with pytest.raises(ServiceError):
            name_and_password(refused, key, session, encrypted=False)


@pytest.mark.parametrize(("service", "stated"), limits.SERVICES.items())
def test_each_service_counts_its_own_operations(service, stated):
    def check(count):
        request = getattr(ua, f"{service}Request")()
        [array] = [value for value in vars_of(request.Parameters) if isinstance(value, list)]
        body = struct_to_binary(request)
        assert (array, body[-4:]) == ([], bytes(4)) or service == "TransferSubscriptions"
        place = len(body) - 4 - (service == "TransferSubscriptions")
        buffer = Buffer(body[:place] + count.to_bytes(4, "little"))
        kind = nodeid_from_binary(buffer)
        struct_from_binary(ua.RequestHeader, buffer)
        limits.require_few_operations(kind, buffer)

    def vars_of(parameters):
        return [getattr(parameters, name) for name in parameters.__dataclass_fields__]

    check(stated.limit)
    with pytest.raises(ServiceError) as refusal:
        check(stated.limit + 1)
    assert refusal.value.code == ua.StatusCodes.BadTooManyOperations


def test_servers_that_start_together_share_one_lasting_certificate(tmp_path):
    with ThreadPoolExecutor(3) as threads:
        made = set(threads.map(lambda _: server_identity(tmp_path, HERE, None), range(3)))
    with pytest.raises(InputError, match=r"does not name line\.example"):
        server_identity(tmp_path, HERE, THERE)
    assert made == {server_identity(tmp_path, HERE, Endpoint("localhost", 1))}


@pytest.mark.skipif(os.name != "posix", reason="checks POSIX modes")
def test_keys_and_hashes_are_for_their_owner_only(linetwin):
    linetwin("certificates", "own")
    linetwin("users", "add", "anna", "--password-file=-", stdin=PASSWORD)
    key, users = data_folder() / "own" / "server-key.pem", data_folder() / "users.json"
    assert [path.stat().st_mode & 0o777 for path in (key, users, key.parent)] == [
        0o600,
        0o600,
        0o700,
    ]
    key.chmod(0o640)
    with pytest.raises(InputError, match="chmod 600"):
        own_identity(data_folder(), "server")


def test_users_are_added_changed_and_removed(linetwin, monkeypatch):
    users = Users(data_folder())
    add = ("users", "add", "Zoë", "--role=Operator", "--password-file=-")
    assert linetwin(*add, stdin=f"{PASSWORD}\r\n")[0] == 0
    assert linetwin(*add, stdin="another password")[0] == 2
    assert users.require("Zoë").hash.startswith("$argon2id$")
    assert PASSWORD not in users.path.read_text(encoding="utf-8")
    assert matches(users.require("Zoë"), PASSWORD.replace("ä", "a\u0308"))
    monkeypatch.setenv(PASSWORD_VARIABLE, "another password")
    assert linetwin("users", "password", "Zoë")[0] == 0
    assert not matches(users.require("Zoë"), PASSWORD)
    assert linetwin("users", "role", "Zoë", "viewer")[0] == 0
    listed = json.loads(linetwin("users", "list", "--json")[1])
    assert listed == {"users": [{"name": "Zoë", "role": "viewer"}]}
    assert linetwin("users", "remove", "Zoë")[0] == 0
    assert users.read() == {}


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("users add anna", "no terminal"),
        ("users add anna --password-file=-", "8 to 256"),
        ("users add anna --password-file=secret", "--password-file"),
        ("users add anna --role=admin", "not a role"),
        ("users add Anonymous", "cannot be a user's name"),
        ("users remove anna", "no user 'anna'"),
        ("certificates trust 12345678", "does not name one"),
        ("certificates trust panel.der", "cannot be read"),
        ("control --user=anna", PASSWORD_VARIABLE),
        ("control --server-certificate=server.der", "needs --user"),
    ],
)
def test_bad_input_is_one_line(linetwin, monkeypatch, command, complaint):
    monkeypatch.setattr("linetwin.logs.configure_logs", lambda: None)
    status, text = linetwin(*command.split(), stdin="secret")
    assert (status, text.count("\n")) == (2, 1)
    assert complaint in text
    assert "secret" not in text


@pytest.mark.parametrize(
    "content", ["", "[]", '{"version": 1, "users": {"a": 1}}', '{"version": 2}']
)
def test_a_users_file_that_cannot_be_read_is_never_replaced(linetwin, tmp_path, content):
    (tmp_path / "users.json").write_text(content)
    add = ("users", "add", "anna", "--password-file=-", f"--data-dir={tmp_path}")
    status, text = linetwin(*add, stdin=PASSWORD)
    assert (status, (tmp_path / "users.json").read_text()) == (2, content)
    assert ("users.json has version 2" if "2" in content else "users.json is damaged") in text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_password_file_may_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "password").write_bytes(f"{PASSWORD}\r\n".encode(encoding))
    assert given_password(tmp_path / "password") == PASSWORD


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"viewer"', '"Viewer"', "the user 'anna' needs"), ('"anna":', '"anna"', "line 4 is not")],
)
def test_a_slip_in_the_users_file_is_named(tmp_path, old, new, cause):
    users = Users(tmp_path)
    users.add("anna", Role.VIEWER, PASSWORD)
    users.path.write_bytes(users.path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(InputError, match=cause):
        users.read()


def test_a_password_with_a_stray_space_is_not_stored(tmp_path):
    with pytest.raises(InputError, match="with a space"):
        Users(tmp_path).add("anna", Role.VIEWER, f"{PASSWORD} ")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_pem_file_may_come_from_any_editor(tmp_path, encoding):
    text = ssl.DER_cert_to_PEM_cert(certificate()).replace("\n", "\r\n")
    (tmp_path / "panel.pem").write_bytes(text.encode(encoding))
    assert read_certificate(tmp_path / "panel.pem") == certificate()


def test_a_key_without_its_certificate_is_kept_when_a_new_one_is_made(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "server-key.pem").write_bytes(b"the only copy")
    own_identity(tmp_path, "server")
    assert b"the only copy" in [path.read_bytes() for path in (tmp_path / "own").iterdir()]


def test_certificates_are_listed_trusted_and_removed(linetwin, tmp_path):
    def states():
        rows = json.loads(linetwin("certificates", "list", "--json")[1])["certificates"]
        return {row["thumbprint"]: row["state"] for row in rows}

    stranger, panel = certificate("two\nlines \x1b[2J"), certificate()
    TrustList(data_folder()).reject(stranger)
    (tmp_path / "panel.der").write_bytes(panel)
    (tmp_path / "old.der").write_bytes(certificate("old", -9, -1))
    assert linetwin("certificates", "trust", tmp_path / "panel.der")[0] == 0
    assert linetwin("certificates", "trust", tmp_path / "old.der")[0] == 2
    assert states() == {thumbprint(panel): "trusted", thumbprint(stranger): "rejected"}
    assert [line.isprintable() for line in linetwin("certificates", "list")[1].splitlines()] == [
        True
    ] * 2
    assert linetwin("certificates", "trust", thumbprint(stranger)[:8].lower())[0] == 0
    assert linetwin("certificates", "remove", tmp_path / "panel.der")[0] == 0
    assert states() == {thumbprint(stranger): "trusted"}


def test_rejected_certificates_cannot_fill_the_disk(tmp_path):
    for number in range(MAX_REJECTED + 2):
        TrustList(tmp_path).reject(certificate(f"stranger {number}"))
    assert len(TrustList(tmp_path).entries()) == MAX_REJECTED
