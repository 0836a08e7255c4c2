"""The users file: names, roles and argon2 hashes."""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from argon2 import PasswordHasher, extract_parameters
from argon2.exceptions import InvalidHashError, VerificationError

from opcua_server.security.caller import Role
from opcua_server.security.folder import changing, replace_file
from twin.errors import InputError

VERSION = 1
PASSWORD_LENGTHS = range(8, 257)
ANONYMOUS = "anonymous"
_MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError)
# Argon2id at OWASP's minimum, on one thread: a login must not take the controller's cores.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


@dataclass(frozen=True)
class Account:
    role: Role
    hash: str = field(repr=False)


def matches(account: Account | None, password: str) -> bool:
    """Takes as long for a user that does not exist."""
    if account is None:
        _HASHER.hash(normal(password))
        return False
    try:
        return _HASHER.verify(account.hash, normal(password))
    except (VerificationError, InvalidHashError):
        return False


def normal(text: str) -> str:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFC", text)


class Users:
    """Every method raises InputError for a bad argument or a damaged file."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "users.json"

    def read(self) -> dict[str, Account]:
        try:
            document = json.loads(self.path.read_bytes())
            if int(document["version"]) != VERSION:
                raise InputError(
                    f"{self.path} has version {document['version']!r}, and this linetwin reads "
                    f"version {VERSION}. Upgrade linetwin, or use another --data-dir."
                )
            accounts = {name: self._account(name, user) for name, user in document["users"].items()}
        except InputError:
            raise
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be read ({error.strerror}). Run as the user who owns it."
            ) from None
        except json.JSONDecodeError as error:
            raise self._damaged(f"line {error.lineno} is not JSON") from None
        except (*_MISSHAPEN, OverflowError, RecursionError):
            raise self._damaged('it should be JSON with "version" and "users"') from None
        return accounts

    def _account(self, name: str, entry: Any) -> Account:
        try:
            account = Account(Role(entry["role"]), entry["hash"])
            extract_parameters(account.hash.encode("ascii").decode())
        except _MISSHAPEN:
            needs = f'a "role" ({", ".join(Role)}) and an argon2 "hash"'
            raise self._damaged(f"the user {name[:64]!r} needs {needs}") from None
        return account

    def _damaged(self, fault: str) -> InputError:
        return InputError(
            f"{self.path} is damaged: {fault}. "
            "Mend or restore it, or remove it and add the users again."
        )

    def require_new(self, name: str) -> None:
        if not re.fullmatch(r"\w[\w.@-]{0,63}", normal(name)) or name.lower() == ANONYMOUS:
            raise InputError(
                f"{name!r} cannot be a user's name. Use up to 64 letters, digits and . _ @ -, "
                f"other than {ANONYMOUS!r}."
            )
        if normal(name) in self.read():
            raise InputError(
                f"the user {name!r} exists. Change it with `linetwin users password` or `role`."
            )

    def require(self, name: str) -> Account:
        if (account := self.read().get(normal(name))) is None:
            raise InputError(f"{self.path} has no user {name!r}. See `linetwin users list`.")
        return account

    def add(self, name: str, role: Role, password: str) -> None:
        account = Account(role, _hash(password))
        with self._editing() as accounts:
            self.require_new(name)
            accounts[normal(name)] = account

    def set_password(self, name: str, password: str) -> None:
        hashed = _hash(password)
        with self._editing() as accounts:
            accounts[normal(name)] = replace(self.require(name), hash=hashed)

    def set_role(self, name: str, role: Role) -> None:
        with self._editing() as accounts:
            accounts[normal(name)] = replace(self.require(name), role=role)

    def remove(self, name: str) -> None:
        with self._editing() as accounts:
            self.require(name)
            del accounts[normal(name)]

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Account]]:
        with changing(self.path.parent):
            accounts = self.read()
            yield accounts
            users = {name: asdict(accounts[name]) for name in sorted(accounts)}
            text = json.dumps({"version": VERSION, "users": users}, indent=2, ensure_ascii=False)
            replace_file(self.path, f"{text}\n".encode())


def _hash(password: str) -> str:
    if len(password) not in PASSWORD_LENGTHS or not password.isprintable():
        raise InputError(
            f"the password should be {PASSWORD_LENGTHS[0]} to {PASSWORD_LENGTHS[-1]} printable "
            "characters on one line. Choose another."
        )
    if password != password.strip():  # as Windows' `echo secret > file` leaves it
        raise InputError("the password starts or ends with a space. Remove that space.")
    return _HASHER.hash(normal(password))
