"""An HTTP origin on loopback, which serves its working directory and logs each request.

Usage: origin.py [CERTIFICATE KEY]. Words in a file's name select the quirks of real servers.
"""

import email.utils
import http.server
import pathlib
import ssl
import sys
import urllib.parse
import zlib


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def respond(self, status, headers=(), body=b""):
        self.send_response(status)
        for name, value in [*headers, ("Content-Length", len(body))]:
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_GET(self):
        path = pathlib.Path("." + urllib.parse.unquote(self.path))
        if "moved" in path.name:
            return self.respond(302, [("Location", "/secret")])
        if not path.is_file():
            return self.respond(404)
        body, headers = path.read_bytes(), []
        if "no-tag" not in path.name:
            headers.append(("ETag", f'"{zlib.crc32(body)}"'))
        if "no-date" not in path.name:
            date = email.utils.formatdate(path.stat().st_mtime, usegmt=True)
            headers.append(("Last-Modified", date))
        if "no-range" in path.name or "Range" not in self.headers:
            return self.respond(200, headers, body)
        if not body:
            return self.respond(416, [("Content-Range", "bytes */0")])
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        last = min(last, len(body) - 1)
        headers.append(("Content-Range", f"bytes {first}-{last}/{len(body)}"))
        return self.respond(206, headers, body[first : last + 1])

    do_HEAD = do_GET


server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
if len(sys.argv) > 1:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*sys.argv[1:])
    server.socket = context.wrap_socket(server.socket, server_side=True)
print(server.server_port, "is the port", flush=True)
server.serve_forever()
