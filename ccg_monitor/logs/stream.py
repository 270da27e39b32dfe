"""What every kind of log offers. Times are whole nanoseconds, so that comparing them is exact."""

from __future__ import annotations

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

SECOND = 10**9

Timed = TypeVar("Timed", bound=tuple[Any, ...])


@dataclass(frozen=True)
class Request:
    """A topic to read. The other fields are for tables and ULog."""

    topic: str
    columns: tuple[str, ...] = ()
    time: tuple[str, ...] = ()  # empty: detected
    held: bool = False  # a value stays in force through empty cells, as a command does
    metric: bool = False  # convert columns whose names say degrees or millimetres


class Message(NamedTuple):
    time: int
    request: int  # position of the request that it answers
    type: str
    data: Any  # None if it could not be decoded


@dataclass(frozen=True)
class Stream:
    """The requested messages in order of time."""

    start: int  # the log's first message, on any topic
    end: int | None  # its last, where that is known beforehand
    messages: Iterator[Message]


class Log(ABC):
    """An open log. Reading it never changes it, and holds only a small part of it in memory."""

    kind: str  # "bag", "table" or "ulog"

    def __init__(self, path: Path) -> None:
        self.path = path
        self.types: dict[str, str] = {}  # by topic
        self.warnings: list[str] = []
        self.notes: dict[str, str] = {}  # by topic, what was detected about it

    @abstractmethod
    def count(self, topic: str) -> int:
        """Return how many messages of the topic are really in the log."""

    @abstractmethod
    def read(self, requests: Sequence[Request]) -> Stream: ...

    @abstractmethod
    def survey(self) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic and time of every message, topic by topic or mixed, with the message if it is a ROS one."""

    def columns(self, topic: str) -> list[str]:
        """Return the column names of a table or a ULog topic."""
        return []

    def close(self) -> None:  # noqa: B027 - most logs hold nothing open
        """Remove temporary files."""

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def merge_blocks(blocks: Iterable[tuple[int, Callable[[], Iterable[Timed]]]]) -> Iterator[Timed]:
    """Merge sorted blocks of ``(time, ...)``, given as (first time, opener). A block is opened only once it is due."""
    waiting = sorted(((first, order, opener) for order, (first, opener) in enumerate(blocks)), reverse=True)
    heap: list[tuple[int, int, Timed, Iterator[Timed]]] = []

    def advance(order: int, items: Iterator[Timed]) -> None:
        item = next(items, None)
        if item is not None:
            heapq.heappush(heap, (item[0], order, item, items))

    while heap or waiting:
        if waiting and (not heap or waiting[-1][0] <= heap[0][0]):
            _, order, opener = waiting.pop()
            advance(order, iter(opener()))
        else:
            _, order, item, items = heapq.heappop(heap)
            yield item
            advance(order, items)
