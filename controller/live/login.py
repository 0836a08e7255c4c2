"""How the controller proves itself to a server, and what each refusal means to its user."""

from dataclasses import dataclass, field

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto.security_policies import SecurityPolicyAes256Sha256RsaPss
from asyncua.crypto.uacrypto import CertProperties
from asyncua.ua.status_codes import StatusCodes

from twin.errors import InputError

LOG_IN = "Pass --user with a user whose role is controller."


@dataclass(frozen=True)
class Login:
    """The certificates and the key are DER. `thumbprint` and `uri` are those of `certificate`."""

    user: str
    password: str = field(repr=False)
    uri: str
    thumbprint: str
    certificate: bytes = field(repr=False)
    key: bytes = field(repr=False)
    server_certificate: bytes = field(repr=False)

    async def apply(self, client: Client) -> None:
        """Only a server with the key of `server_certificate` can read what the client sends."""
        client.application_uri = self.uri
        await client.set_security(
            SecurityPolicyAes256Sha256RsaPss,
            CertProperties(self.certificate, "der"),
            CertProperties(self.key, "der"),
            server_certificate=CertProperties(self.server_certificate, "der"),
            mode=ua.MessageSecurityMode.SignAndEncrypt,
        )
        client.set_user(self.user)
        client.set_password(self.password)


def explain_refusal(status: int, login: Login | None) -> str | None:
    """Why a session was refused, if waiting may mend it. Raises InputError if it cannot."""
    if login is None:
        if status in (StatusCodes.BadSecurityModeRejected, StatusCodes.BadIdentityTokenRejected):
            raise InputError(f"the server requires encryption and a login. {LOG_IN}")
        return None
    if status in (StatusCodes.BadUserAccessDenied, StatusCodes.BadIdentityTokenRejected):
        raise InputError(
            "--user: the server does not take this name and password. "
            "Check them, and `linetwin users list` on the server."
        )
    return {
        StatusCodes.BadCertificateUntrusted: (
            "it does not trust this controller yet. On the server, run "
            f"`linetwin certificates trust {login.thumbprint}`"
        ),
        StatusCodes.BadCertificateTimeInvalid: (
            "by its clock, this controller's certificate has expired or is not yet valid"
        ),
        # Anyone could send this one, so it must not end the controller.
        StatusCodes.BadSecurityChecksFailed: (
            "it does not hold the certificate that was expected. Check --server-certificate"
        ),
    }.get(status)
