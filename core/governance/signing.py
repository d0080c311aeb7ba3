"""Ed25519 signatures on checkpoints, exports and decisions."""

import base64
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from lapsekit.basics.errors import InputError
from lapsekit.store.chain import canonical

KeyFile: TypeAlias = str | Path | None


def public_key(key: KeyFile = None) -> str:
    """The public half of a key file, which is made if it is not there.

    The default file is `LAPSEKIT_KEY`, else `lapsekit/signing.pem` in the user's settings folder.
    """
    return _text(_private(key, create=True).public_key().public_bytes_raw())


def sign(statement: dict[str, Any], key: KeyFile) -> dict[str, str]:
    private = _private(key, create=key is None)
    return {
        "key": _text(private.public_key().public_bytes_raw()),
        "value": _text(private.sign(canonical(statement).encode())),
    }


def is_signed(statement: dict[str, Any], signature: Any) -> bool:
    try:
        value = base64.b64decode(signature["value"])
        parse_public(signature["key"]).verify(value, canonical(statement).encode())
    except (InvalidSignature, ValueError, KeyError, TypeError):
        return False
    return True


def parse_public(text: str) -> Ed25519PublicKey:
    return Ed25519PublicKey.from_public_bytes(base64.b64decode(text, validate=True))


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _private(key: KeyFile, create: bool) -> Ed25519PrivateKey:
    home = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    path = Path(key or os.environ.get("LAPSEKIT_KEY") or home / "lapsekit" / "signing.pem")
    password = os.environ.get("LAPSEKIT_KEY_PASSWORD", "").encode() or None
    try:
        if create and not path.exists():
            _create(path, password)
        private = forms.load_pem_private_key(path.read_bytes(), password)
    except OSError as error:
        raise InputError(
            f"The key {path}: {error.strerror}. `lapsekit audit key` makes one."
        ) from None
    except (ValueError, TypeError):
        raise InputError(
            f"{path} is no private key in PEM form, or LAPSEKIT_KEY_PASSWORD does not suit it."
        ) from None
    if not isinstance(private, Ed25519PrivateKey):
        raise InputError(f"{path} is not an Ed25519 key. `lapsekit audit key` makes one.")
    return private


def _create(path: Path, password: bytes | None) -> None:
    """Readable by its owner alone, whole or not at all, and never over another key."""
    lock = forms.BestAvailableEncryption(password) if password else forms.NoEncryption()
    pem = Ed25519PrivateKey.generate().private_bytes(
        forms.Encoding.PEM, forms.PrivateFormat.PKCS8, lock
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent) as draft, suppress(FileExistsError):
        draft.write(pem)
        draft.flush()
        os.link(draft.name, path)
