"""Takes the name and the password out of a client's identity token."""

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

MAX_TOKEN_BYTES = 2048
# Not PKCS #1 v1.5, whose errors would let a client use the server's key.
_OAEP_HASHES: dict[str, hashes.HashAlgorithm] = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": hashes.SHA1(),
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": hashes.SHA256(),
}


def name_and_password(
    token: ua.UserNameIdentityToken, key: rsa.RSAPrivateKey, nonce: bytes, *, encrypted: bool
) -> tuple[str, str]:
    """`encrypted` is the channel. asyncua's own takes a bare password anywhere, and a replay."""
    name, secret = token.UserName or "", bytes(token.Password or b"")
    try:
        if max(len(name.encode()), len(secret)) > MAX_TOKEN_BYTES:
            raise ValueError("too long")
        if token.EncryptionAlgorithm:
            secret = _decrypt(secret, key, _OAEP_HASHES[token.EncryptionAlgorithm], nonce)
        elif not encrypted:
            raise ValueError("sent in the clear")
        return name, secret.decode()
    except (ValueError, KeyError):
        raise ServiceError(StatusCodes.BadIdentityTokenInvalid) from None


def _decrypt(
    secret: bytes, key: rsa.RSAPrivateKey, digest: hashes.HashAlgorithm, nonce: bytes
) -> bytes:
    size, scheme = key.key_size // 8, padding.OAEP(padding.MGF1(digest), digest, None)
    blocks = (secret[start : start + size] for start in range(0, len(secret), size))
    plain = b"".join(key.decrypt(block, scheme) for block in blocks)
    content = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
    if not content.endswith(nonce):
        raise ValueError("made for another session")
    return content.removesuffix(nonce)
