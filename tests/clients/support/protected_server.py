"""A server that demands Extended Protection, and takes one NTLM login.

OpenSSL supplies its channel binding and pyspnego judges the login, so it shares no code with the
gateway or the simulator.
"""

import socket
import ssl
import struct
from concurrent.futures import ThreadPoolExecutor

import spnego
from spnego.channel_bindings import GssChannelBindings

REPLY, PRELOGIN, SSPI_TOKEN = 4, 18, 0xED
#: The option ENCRYPTION, set to ENCRYPT_REQ.
ENCRYPTION_REQUIRED = bytes([1, 0, 6, 0, 1, 0xFF, 3])


class ProtectedServer:
    def __init__(self, certificate, ciphers, is_relayed=False):
        """With `is_relayed` it judges the login as one that came over another TLS session."""
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.load_cert_chain(*certificate)
        self.context.set_ciphers(ciphers)
        self.is_relayed, self.listener = is_relayed, socket.create_server(("127.0.0.1", 0))
        self.listener.settimeout(20)
        self.port = self.listener.getsockname()[1]
        #: The name of the user, or the reason for refusing.
        self.verdict = ThreadPoolExecutor(1).submit(self._serve)

    def _serve(self):
        with self.listener, self.listener.accept()[0] as self.peer:
            self.peer.settimeout(20)
            self._read_bare()
            self.peer.sendall(packet(REPLY, ENCRYPTION_REQUIRED))
            self._shake_hands()
            unique = bytes(12) if self.is_relayed else self.tls.get_channel_binding("tls-unique")
            binding = GssChannelBindings(application_data=b"tls-unique:" + unique)
            judge = spnego.server(protocol="ntlm", channel_bindings=binding)
            login = self._read_encrypted()
            offset, length = struct.unpack_from("<HH", login, 78)
            challenge = judge.step(login[offset : offset + length])
            self.tls.write(
                packet(REPLY, struct.pack("<BH", SSPI_TOKEN, len(challenge)) + challenge)
            )
            self.peer.sendall(self.outgoing.read())
            self.answer = self._read_encrypted()
            judge.step(self.answer)
            return judge.client_principal

    def _shake_hands(self):
        self.incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = self.context.wrap_bio(self.incoming, self.outgoing, server_side=True)
        while self.tls.version() is None:
            self.incoming.write(self._read_bare())
            try:
                self.tls.do_handshake()
            except ssl.SSLWantReadError:
                pass
            self.peer.sendall(packet(PRELOGIN, self.outgoing.read()))

    def _read_bare(self):
        length = int.from_bytes(self._read_exactly(8)[2:4], "big")
        return self._read_exactly(length - 8)

    def _read_exactly(self, count):
        data = b""
        while len(data) < count:
            received = self.peer.recv(count - len(data))
            assert received, "the gateway hung up"
            data += received
        return data

    def _read_encrypted(self):
        while True:
            try:
                return self.tls.read(1 << 16)[8:]
            except ssl.SSLWantReadError:
                self.incoming.write(self._read_exactly(1))


def packet(kind, payload):
    return struct.pack(">BBH4x", kind, 1, 8 + len(payload)) + payload
