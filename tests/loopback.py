"""A web server of the tests' own."""

import threading
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit


@contextmanager
def serve(answer):
    """Serve answer(path, query) -> bytes or None.

    ``faults`` maps a part of an address to a list of misbehaviours, used up one a request: a
    status code, a (status, body, headers) tuple, bytes to send instead, or "broken" for a transfer
    that stops halfway. ``answer`` may return such a tuple too.
    """
    state = SimpleNamespace(faults={}, requests=Counter())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests[self.path] += 1
            address = urlsplit(self.path)
            body = answer(address.path, dict(parse_qsl(address.query)))
            fault = next(
                (
                    left.pop(0)
                    for part, left in state.faults.items()
                    if left and all(p in self.path for p in part.split())
                ),
                None,
            )
            reply = body if fault in (None, "broken") else fault
            if not isinstance(reply, tuple):
                reply = (
                    (reply, b"", {})
                    if isinstance(reply, int)
                    else (200 if reply is not None else 204, reply, {})
                )
            status, body, headers = reply
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.send_header("Content-Length", str(len(body or b"")))
            self.end_headers()
            self.wfile.write((body or b"")[: len(body) // 2 if fault == "broken" else None])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        state.url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield state
        finally:
            server.shutdown()
