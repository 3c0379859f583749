"""Certificates and tokens for the tests."""

import ssl
from pathlib import Path

import trustme

from seqforest.credentials import Credentials

READ_TOKEN, WRITE_TOKEN = "reader-5f0c7a1e9b3d4c62", "writer-8d2b6e4a0c1f9375"


def tokens_file(folder):
    path = Path(folder) / "tokens"
    path.write_text(f"read {READ_TOKEN} reader\nwrite {WRITE_TOKEN} writer\n")
    return path


class Authority:
    """An authority at .ca, and at .cert and .key a loopback certificate for servers and clients."""

    def __init__(self, folder, *hosts):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._signer = trustme.CA()
        self.ca = self.folder / "ca.pem"
        self._signer.cert_pem.write_to_path(self.ca)
        self.cert, self.key = self.issue("own", "localhost", "127.0.0.1", *hosts)

    def issue(self, name, *hosts, **options):
        """Write NAME.pem and NAME.key, and return their paths. The options are trustme's."""
        issued = self._signer.issue_cert(*hosts, **options)
        cert, key = self.folder / f"{name}.pem", self.folder / f"{name}.key"
        issued.cert_chain_pems[0].write_to_path(cert)
        issued.private_key_pem.write_to_path(key)
        return cert, key

    def options(self):
        """Return the options of any server, or of a client, for mutual TLS."""
        return [f"--tls-cert={self.cert}", f"--tls-key={self.key}", f"--tls-ca={self.ca}"]

    def credentials(self, token=None):
        return Credentials(ca=self.ca, cert=self.cert, key=self.key, token=token)

    def https_context(self):
        return ssl.create_default_context(cafile=self.ca)
