"""Shared memory through which two processes on one host take turns, with a pipe to ring each.

A call to a Ray actor wakes several threads in both processes, and each object in Ray's store costs
calls to the raylet besides. Together that takes milliseconds, which every round would pay.
"""

import mmap
import os
import pickle
from collections.abc import Sequence
from io import FileIO
from typing import Any


class Mailbox:
    """One side's end. `put` and `take` raise `EOFError` once the other has closed, or has died."""

    def __init__(self, memory: FileIO, incoming: FileIO, outgoing: FileIO) -> None:
        self._files = memory, incoming, outgoing
        self._incoming, self._outgoing = incoming, outgoing
        self._memory = mmap.mmap(memory.fileno(), 0)

    @classmethod
    def pair(cls) -> tuple["Mailbox", "Mailbox"]:
        """Both ends. Their files have no names, so a kill leaves nothing. Needs Linux."""
        memory, (down, up) = os.memfd_create("daqubench"), (os.pipe(), os.pipe())
        os.ftruncate(memory, mmap.PAGESIZE)
        return cls.open([memory, up[0], down[1]]), cls.open([os.dup(memory), down[0], up[1]])

    @classmethod
    def open(cls, address: Sequence[str | int]) -> "Mailbox":
        """Another process opens an end by its `address`, after which the first closes its copy."""
        modes = ("r+b", "rb", "wb")
        return cls(*(FileIO(file, mode) for file, mode in zip(address, modes, strict=True)))

    @property
    def address(self) -> list[str]:
        return [f"/proc/{os.getpid()}/fd/{file.fileno()}" for file in self._files]

    def put(self, value: Any) -> None:
        self._memory.seek(0)
        pickle.dump(value, self, protocol=5)
        try:
            self._outgoing.write(b"!")
        except BrokenPipeError:
            raise EOFError from None

    def write(self, piece: Any) -> None:
        """For pickle, which hands over large arrays and bytes without a copy of its own."""
        piece = pickle.PickleBuffer(piece).raw()
        end = self._memory.tell() + len(piece)
        if end > len(self._memory):
            self._memory.resize(max(end + end // 8, self._memory.size()))
        self._memory.write(piece)

    def take(self) -> Any:
        if not self._incoming.read(1):
            raise EOFError
        if self._memory.size() > len(self._memory):  # The other side has enlarged it.
            self._memory.resize(self._memory.size())
        return pickle.loads(self._memory)

    def close(self) -> None:
        self._memory.close()
        for file in self._files:
            file.close()
