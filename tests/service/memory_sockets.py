"""As much of ZeroMQ as the product uses, in memory. A message arrives the moment it is sent.

Options are taken and ignored, but for the limits on queues and frames, `immediate` and
`xpub_nodrop`. So there is no CURVE: test that on real sockets.
"""

import errno
import itertools
import json
import math
import struct
from collections import deque

import zmq


class Network:
    """`wait(condition, seconds)` is called when a socket would block."""

    def __init__(self, wait):
        self.wait, self.numbers = wait, itertools.count(10_000)
        self.deliveries = 0
        self.bound, self.dialling, self.cut_off = {}, [], set()

    def cut(self, address):
        """Drop the connections to an address, and allow no new one until `mend`."""
        self.cut_off.add(address)
        if server := self.bound.get(address):
            server.hang_up()

    def mend(self, address):
        self.cut_off.discard(address)
        self.link_up()

    def link_up(self):
        for client in self.dialling:
            server = self.bound.get(client.last_endpoint)
            is_barred = client.has_given_up or client.last_endpoint in self.cut_off
            if server and not client.peers and not is_barred:
                client.peers.append(server)
                server.peers.append(client)
                client.greet(server, zmq.EVENT_CONNECTED)
                server.greet(client, zmq.EVENT_ACCEPTED)


class Context:
    def __init__(self, network):
        self.network, self.sockets, self.closed = network, [], False

    def socket(self, kind):
        self.sockets = [socket for socket in self.sockets if not socket.closed]
        self.sockets.append(Socket(self, kind))
        return self.sockets[-1]

    def term(self):
        assert all(socket.closed for socket in self.sockets), "ZeroMQ would wait for ever"
        self.closed = True

    def destroy(self):
        for socket in self.sockets:
            socket.close()
        self.term()


class Frame:
    def __init__(self, data, more):
        self.bytes = self.buffer = data
        self.more = more


class Socket:
    sndhwm = rcvhwm = 1000
    maxmsgsize = math.inf
    immediate = xpub_nodrop = closed = has_given_up = False
    last_endpoint = _monitor = None

    def __init__(self, context, kind):
        self.context, self.kind, self.network = context, kind, context.network
        self.number = next(self.network.numbers)
        self.peers, self.topics = [], ()
        self.inbox = deque()  # of messages, each a list of frames
        self._unsent, self._frames_out, self._frames_in = deque(), [], []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def bind(self, address):
        if address.endswith((":*", ":0")):
            address = f"{address[:-1]}{next(self.network.numbers)}"
        if address in self.network.bound:
            raise zmq.ZMQError(errno.EADDRINUSE)
        self.last_endpoint, self.network.bound[address] = address, self
        self.network.link_up()

    def connect(self, address):
        self.last_endpoint, self.has_given_up = address, False
        self.network.dialling.append(self)
        self.network.link_up()

    def disconnect(self, _):
        self.network.dialling.remove(self)
        self.hang_up()

    def close(self):
        """What it has not read or not sent is lost."""
        if self in self.network.dialling:
            self.network.dialling.remove(self)
        elif self.network.bound.get(self.last_endpoint) is self:
            del self.network.bound[self.last_endpoint]
        self.hang_up()
        self.closed = True

    def monitor(self, address, events):
        if self._monitor:
            self._monitor.close()
        self._monitor, self._events = None, events
        if address:
            self._monitor = self.context.socket(zmq.PAIR)
            self._monitor.bind(address)

    def greet(self, peer, event):
        self._report(peer, event, zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._announce(b"\1", self.topics, [peer])
        while self._unsent:
            self._route(self._unsent.popleft())

    def hang_up(self):
        self._announce(b"\0", self.topics, self.peers)
        while self.peers:
            (peer := self.peers.pop()).peers.remove(self)
            peer._announce(b"\0", peer.topics, [self])
            for end, other in (self, peer), (peer, self):
                end._report(other, zmq.EVENT_DISCONNECTED)
                if not end.has_given_up:
                    end._report(other, zmq.EVENT_CONNECT_RETRIED)

    def subscribe(self, topic):
        self.topics += (topic,)
        self._announce(b"\1", [topic], self.peers)

    def unsubscribe(self, topic):
        self.topics = tuple(other for other in self.topics if other != topic)
        self._announce(b"\0", [topic], self.peers)

    def send(self, frame, flags=0, copy=True):
        self._frames_out.append(bytes(frame))
        if not flags & zmq.SNDMORE.value:
            message, self._frames_out = self._frames_out, []
            self._route(message)

    def send_multipart(self, frames, copy=True):
        self._route(list(map(bytes, frames)))

    def send_json(self, value):
        self.send(json.dumps(value).encode())

    def poll(self, milliseconds):
        return self.network.wait(self.readable, milliseconds / 1000)

    def readable(self):
        return bool(self._frames_in or self.inbox)

    def recv(self, flags=0, copy=True):
        if not self._frames_in:
            self._frames_in = self.recv_multipart()
        frame = self._frames_in.pop(0)
        return frame if copy else Frame(frame, bool(self._frames_in))

    def recv_multipart(self, flags=0):
        if not self.inbox:
            raise zmq.Again
        return self.inbox.popleft()

    def getsockopt(self, option):
        return {zmq.RCVMORE: bool(self._frames_in), zmq.EVENTS: self.readable()}[option]

    def getsockopt_string(self, option):
        return {zmq.LAST_ENDPOINT: self.last_endpoint}[option]

    def _route(self, message):
        if self.kind in (zmq.PUB, zmq.XPUB):
            for peer in list(self.peers):
                if message[0].startswith(peer.topics):
                    if self._has_room(peer):
                        self._deliver(peer, message)
                    elif self.xpub_nodrop:
                        raise zmq.Again
        elif self.kind == zmq.ROUTER:
            for peer in self.peers:
                if b"%d" % peer.number == message[0]:
                    self._deliver(peer, message[2:])
        elif not (self.peers or self.immediate):
            self._unsent.append(message)
        elif not (self.peers and self._has_room(self.peers[0])):
            raise zmq.Again
        elif self.kind == zmq.REQ:
            self._deliver(self.peers[0], [b"%d" % self.number, b"", *message])
        else:
            self._deliver(self.peers[0], message)

    def _has_room(self, peer):
        return not (self.sndhwm and peer.rcvhwm) or len(peer.inbox) < self.sndhwm + peer.rcvhwm

    def _deliver(self, peer, message):
        if len(message[-1]) > peer.maxmsgsize:  # the side that refuses it does not dial again
            peer.has_given_up = peer in self.network.dialling
            (peer if peer.has_given_up else self).hang_up()
            self.network.link_up()
            return
        peer.inbox.append(list(message))
        self.network.deliveries += 1

    def _announce(self, sign, topics, peers):
        for peer, topic in itertools.product(peers, topics):
            if peer.kind == zmq.XPUB:
                self._deliver(peer, [sign + topic])

    def _report(self, peer, *events):
        for event in events:
            if self._monitor and event & self._events:
                self._monitor.send_multipart([struct.pack("=hi", event, peer.number), b""])
