"""As much HTTP/2 as a small NF needs: a server, and a client that opens a connection for each request."""

import asyncio
import contextlib
import json
import os
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.events import DataReceived, Event, RequestReceived, ResponseReceived, StreamEnded


@dataclass
class Message:
    """A request or a response. Its pseudo-headers, such as `:path` and `:status`, are among its headers."""

    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""

    def json(self) -> Any:
        return json.loads(self.body)


def message(headers: dict[str, str], body: Any = None, content_type: str = "application/json") -> Message:
    if body is None:
        return Message(headers)
    content = json.dumps(body).encode()
    return Message({**headers, "content-type": content_type, "content-length": str(len(content))}, content)


def tls(protocol: ssl._SSLMethod) -> ssl.SSLContext | None:
    """Mutual TLS with the lab's files, or none in a cleartext lab."""
    if not os.environ["SBILAB_CERT"]:
        return None
    context = ssl.SSLContext(protocol)
    context.load_cert_chain(os.environ["SBILAB_CERT"], os.environ["SBILAB_KEY"])
    context.load_verify_locations(os.environ["SBILAB_CA"])
    context.verify_mode = ssl.CERT_REQUIRED
    context.set_alpn_protocols(["h2"])
    return context


class Connection:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, is_client: bool) -> None:
        self.reader = reader
        self.writer = writer
        self.h2 = H2Connection(H2Configuration(client_side=is_client, header_encoding="utf-8"))
        self.arriving: dict[int, Message] = {}
        self.h2.initiate_connection()
        self.writer.write(self.h2.data_to_send())

    def send(self, stream: int, outgoing: Message) -> None:
        """Sends a message whose body fits one frame."""
        self.h2.send_headers(stream, list(outgoing.headers.items()), end_stream=not outgoing.body)
        if outgoing.body:
            self.h2.send_data(stream, outgoing.body, end_stream=True)
        self.writer.write(self.h2.data_to_send())

    async def receive(self) -> list[tuple[int, Message]]:
        """The next messages that have arrived whole, or none once the peer has closed the connection."""
        while data := await self.reader.read(65536):
            whole = [found for event in self.h2.receive_data(data) if (found := self.take(event))]
            self.writer.write(self.h2.data_to_send())
            if whole:
                return whole
        return []

    def take(self, event: Event) -> tuple[int, Message] | None:
        if isinstance(event, RequestReceived | ResponseReceived):
            self.arriving[event.stream_id] = Message({str(name): str(value) for name, value in event.headers})
        elif isinstance(event, DataReceived):
            self.arriving[event.stream_id].body += event.data
            self.h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
        elif isinstance(event, StreamEnded):
            return event.stream_id, self.arriving.pop(event.stream_id)
        return None


async def serve(host: str, port: int, handle: Callable[[Message], Message]) -> asyncio.Server:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = Connection(reader, writer, is_client=False)
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            while requests := await connection.receive():
                for stream, request in requests:
                    connection.send(stream, handle(request))

    return await asyncio.start_server(answer, host, port, ssl=tls(ssl.PROTOCOL_TLS_SERVER))


async def request(method: str, url: str, outgoing: Message) -> Message:
    target = urlsplit(url)
    reader, writer = await asyncio.open_connection(target.hostname, target.port, ssl=tls(ssl.PROTOCOL_TLS_CLIENT))
    path = f"{target.path}?{target.query}" if target.query else target.path
    line = {":method": method, ":scheme": target.scheme, ":authority": target.netloc, ":path": path}
    with contextlib.closing(writer):
        connection = Connection(reader, writer, is_client=True)
        connection.send(1, Message(line | outgoing.headers, outgoing.body))
        responses = await connection.receive()
    if not responses:
        raise ConnectionError(f"{target.netloc} closed the connection")
    return responses[0][1]
