"""Makes keys and certificates in the working folder, and signs commands with them.

signing.py keys
signing.py sign "FORM SIGNER NAME"...    prints each Interest in hex

FORM is `current` (packet format 0.3), `late` (the same, dated an hour ago), `old` (the signature in the name) or
`announce` (a rib/announce of the prefix NAME). The signer `forger` names the key of `ecdsa` but has another.
"""

import base64
import itertools
import random
import sys
import time
from pathlib import Path

from Cryptodome.PublicKey import ECC, RSA
from ndn.app_support.security_v2 import self_sign
from ndn.encoding import (
    Component,
    InterestParam,
    MetaInfo,
    Name,
    SignatureInfo,
    Signer,
    make_data,
    make_interest,
)
from ndn.security import (
    DigestSha256Signer,
    Ed25519Signer,
    Sha256WithEcdsaSigner,
    Sha256WithRsaSigner,
)

SIGNERS = {
    "ecdsa": (Sha256WithEcdsaSigner, lambda: ECC.generate(curve="P-256")),
    "stranger": (Sha256WithEcdsaSigner, lambda: ECC.generate(curve="P-256")),
    "rsa": (Sha256WithRsaSigner, lambda: RSA.generate(2048)),
    "ed25519": (Ed25519Signer, lambda: ECC.generate(curve="Ed25519")),
}
clock = itertools.count(int(time.time() * 1000))


def signer(who):
    if who == "forger":
        return Sha256WithEcdsaSigner("/ecdsa/KEY/1", Path("stranger.key").read_bytes())
    return SIGNERS[who][0](f"/{who}/KEY/1", Path(f"{who}.key").read_bytes())


def make_keys():
    for who, (_, generate) in SIGNERS.items():
        key = generate()
        Path(f"{who}.key").write_bytes(key.export_key(format="DER"))
        _, certificate = self_sign(
            f"/{who}/KEY/1", key.public_key().export_key(format="DER"), signer(who)
        )
        Path(f"{who}.cert").write_bytes(base64.encodebytes(certificate))


class Dated(Signer):
    def __init__(self, inner, age_ms=0):
        self.inner, self.age_ms = inner, age_ms

    def write_signature_info(self, info):
        self.inner.write_signature_info(info)
        info.signature_time, info.signature_nonce = (
            next(clock) - self.age_ms,
            random.getrandbits(64),
        )

    def get_signature_value_size(self):
        return self.inner.get_signature_value_size()

    def write_signature_value(self, wire, contents):
        return self.inner.write_signature_value(wire, contents)


def element(kind, value):
    return bytes(Component.from_bytes(bytes(value), kind))


def old_form(name, key):
    info = SignatureInfo()
    key.write_signature_info(info)
    name = [
        *name,
        *map(
            Component.from_bytes,
            [next(clock).to_bytes(8), random.randbytes(8), element(22, info.encode())],
        ),
    ]
    signature = bytearray(key.get_signature_value_size())
    length = key.write_signature_value(memoryview(signature), name)
    return [*name, Component.from_bytes(element(23, signature[:length]))]


def sign(form, who, uri):
    fields, name = (
        InterestParam(nonce=random.getrandbits(32), lifetime=60_000),
        Name.from_str(uri),
    )
    if form == "old":
        return make_interest(old_form(name, signer(who)), fields)
    if form == "announce":
        lifetime = element(109, (600_000).to_bytes(4))
        announcement = make_data(
            f"{uri}/32=PA/v=1/seg=0", MetaInfo(content_type=5), lifetime, signer(who)
        )
        return make_interest(
            "/localhost/nfd/rib/announce",
            fields,
            announcement,
            Dated(DigestSha256Signer()),
        )
    return make_interest(
        name, fields, b"", Dated(signer(who), 3_600_000 if form == "late" else 0)
    )


if sys.argv[1] == "keys":
    make_keys()
for line in sys.argv[2:]:
    print(bytes(sign(*line.split())).hex())
