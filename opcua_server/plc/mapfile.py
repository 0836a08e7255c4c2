"""The tables of a tag map's file, and how one is written."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import tomlkit
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from opcua_server.endpoint import Endpoint
from twin.errors import InputError
from twin.tomlfile import NonNegative, Number, Positive, Table

FORMAT = 1


def _plc_value(value: object) -> object:
    if not isinstance(value, int | float) or not abs(value) <= 1e9:
        raise ValueError(f"is {str(value)[:40]!r}, but should be a number, true or false.")
    return value


def _endpoint(url: str) -> str:
    if "@" in url:
        raise ValueError("holds a login. Use username, and password_env or password_file.")
    try:
        return Endpoint.parse(url).url
    except InputError:
        raise ValueError(f"is {url[:80]!r}. Write it like opc.tcp://plc1:4840.") from None


def _host(host: str) -> str:
    host = host.strip()
    try:
        valid = Endpoint.parse(Endpoint(host, 1).url).host == host.lower()
    except InputError:
        valid = False
    if not valid:
        raise ValueError("should be a host name or an IP address alone, with the port in port.")
    return host


def _file_name(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise ValueError("is not a file name. Put a path with backslashes in single quotes.")
    return name


Whole = Annotated[int, Field(strict=True, ge=0)]
PlcValue = Annotated[bool | int | float, BeforeValidator(_plc_value)]
RawNumber = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e10, le=1e10)]
FileName = Annotated[str, AfterValidator(_file_name)]
Order = Literal["big", "little"]
ModbusTable = Literal["holding", "input", "coil", "discrete"]
ModbusType = Literal["BOOL", "INT", "UINT", "DINT", "UDINT", "REAL", "LREAL"]
Policy = Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "none"]


class OpcUa(Table):
    """File names are relative to the map."""

    endpoint: Annotated[str, AfterValidator(_endpoint)]
    namespace: str = Field(min_length=1)
    security: Policy
    mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"
    plc_certificate: FileName | None = None
    client_certificate: FileName = "linetwin-client.der"
    client_key: FileName = "linetwin-client.key"
    client_names: tuple[Annotated[str, AfterValidator(_host)], ...] = ()
    username: str | None = Field(None, min_length=1)
    password_env: str | None = Field(None, min_length=1)
    password_file: FileName | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        sources = (self.password_env is not None) + (self.password_file is not None)
        if sources != (self.username is not None):
            raise ValueError("a login needs username and one of password_env and password_file.")
        if self.username and (self.security == "none" or self.mode == "Sign"):
            raise ValueError(
                "a password is sent only over an encrypted channel. Set security = "
                '"Basic256Sha256" and mode = "SignAndEncrypt", or remove the login.'
            )
        if (self.security == "none") != (self.plc_certificate is None):
            raise ValueError(
                'plc_certificate is not checked with security = "none". Remove one of them.'
                if self.plc_certificate
                else "plc_certificate is missing. Export the PLC's certificate, and name the file."
            )
        return self


class Modbus(Table):
    """The orders and the base have no default: a wrong guess reads as a plausible number."""

    host: Annotated[str, AfterValidator(_host)]
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] = 502
    unit_id: Annotated[Whole, Field(le=255)] = 1
    byte_order: Order
    word_order: Order
    address_base: Annotated[Whole, Field(le=1)]
    max_gap: Annotated[Whole, Field(le=100)] = 0


class TagEntry(Table):
    """One line of `[tags]`: where a signal is, and how the PLC writes its value."""

    node: str | None = None
    namespace: str | None = Field(None, min_length=1)
    table: ModbusTable | None = None
    address: Whole | None = None
    type: ModbusType | None = None
    bit: Annotated[Whole, Field(le=15)] | None = None
    unit: str | None = None
    absolute: StrictBool = False
    empty_m: NonNegative = 0.0
    full_m: Positive | None = None
    raw: tuple[RawNumber, RawNumber] | None = None
    scaled: tuple[Number, Number] | None = None
    valid: tuple[RawNumber, RawNumber] | None = None
    levels: tuple[tuple[Number, PlcValue], ...] | None = None  # (the plant's level, the PLC's)
    tolerance: NonNegative = 0.0


class MapFile(Table):
    """The tags are validated one by one, so that every bad one is reported."""

    format: Literal[1]
    plant: FileName | None = None
    poll_s: Annotated[float, Field(strict=True, ge=0.002, le=2)] = 0.1
    timeout_s: Annotated[float, Field(strict=True, ge=0.05, le=120)] = 2.0
    opcua: OpcUa | None = None
    modbus: Modbus | None = None
    tags: dict[str, Any]

    @model_validator(mode="after")
    def _has_one_protocol(self) -> Self:
        if (self.opcua is None) == (self.modbus is None):
            raise ValueError("give exactly one of the tables [opcua] and [modbus].")
        return self


def map_text(
    link: OpcUa | Modbus,
    tags: Mapping[str, TagEntry],
    *,
    plant: str | None = None,
    poll_s: float | None = None,
    timeout_s: float | None = None,
    comment: str = "",
) -> str:
    """A map as TOML. `plant` is a built-in name, or a path that is absolute or from the map."""
    top = {"format": FORMAT, "plant": plant, "poll_s": poll_s, "timeout_s": timeout_s}
    head = {key: value for key, value in top.items() if value is not None}
    head["opcua" if isinstance(link, OpcUa) else "modbus"] = _given(link)  # type: ignore[assignment]
    lines = [f"# {line}".rstrip() for line in comment.splitlines()]
    lines += [tomlkit.dumps(head), "[tags]"]
    for key, entry in tags.items():
        fields = ", ".join(f"{name} = {_toml(value)}" for name, value in _given(entry).items())
        lines.append(f"{tomlkit.string(key).as_string()} = {{ {fields} }}")
    return "\n".join(lines) + "\n"


def _given(table: Table) -> dict[str, Any]:
    return table.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def _toml(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"[^']*\"[^']*", value) and value.isprintable():
        return f"'{value}'"
    return str(tomlkit.item(value).as_string())
