"""A loopback proxy that can cut or stall a connection at a chosen point."""

import contextlib
import socket
import threading


class Proxy:
    """`fault` sees each chunk and its direction, and may return CUT, CUT_AFTER or STALL."""

    CUT, CUT_AFTER, STALL = "cut", "cut after", "stall"

    def __init__(self, port):
        self.target, self.fault, self.sockets = ("127.0.0.1", port), None, []
        self.tripped, self.closed = threading.Event(), threading.Event()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self.accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.closed.set()
        self.cut(self.listener, *self.sockets)

    @staticmethod
    def cut(*sockets):
        for one in sockets:
            with contextlib.suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()

    def after_bytes(self, direction, count, action):
        seen = 0

        def fault(going, data):
            nonlocal seen
            seen += len(data) if going == direction else 0
            return action if seen > count else None

        self.fault = fault

    def on_text(self, text, action):
        wanted = text.encode("utf-16-le")
        self.fault = lambda going, data: action if going == "up" and wanted in data else None

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self.listener.accept()
                try:
                    far = socket.create_connection(self.target)
                except OSError:
                    near.close()
                    continue
                self.sockets += [near, far]
                for one in (near, far):
                    one.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                stalled = threading.Event()
                for ends in ((near, far, "up", stalled), (far, near, "down", stalled)):
                    threading.Thread(target=self.pump, args=ends, daemon=True).start()

    def pump(self, source, sink, direction, stalled):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                action = self.fault and self.fault(direction, data)
                if action:
                    self.fault = None
                    stalled.set()
                    self.tripped.set()
                if action == self.CUT_AFTER:
                    # The other end acts on the request, and its answer is what gets lost.
                    sink.sendall(data)
                    self.closed.wait(0.5)
                if action in (self.CUT, self.CUT_AFTER):
                    break
                if not stalled.is_set():
                    sink.sendall(data)
        self.cut(source, sink)
