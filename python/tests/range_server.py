"""Serves ranges of the one file that is its argument, on the loopback. Prints its port."""

import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

PATH = Path(sys.argv[1])
DATA = PATH.read_bytes()


class Handler(BaseHTTPRequestHandler):
    # Connections stay open, so that a forked client inherits some.
    protocol_version = "HTTP/1.1"

    def do_GET(self) -> None:
        if self.path.partition("?")[0] != f"/{PATH.name}":
            self.send_error(404)
            return
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        if first:
            start = int(first)
            body = DATA[start : int(last) + 1 if last else None]
        else:
            body = DATA[-int(last) :]
            start = len(DATA) - len(body)
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(DATA)}")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", '"1"')
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *message: object) -> None:
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
