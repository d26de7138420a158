"""Bare SQLite: the time and the eight values, in batches that are synced as often as labctl's."""

import sqlite3
import time
from pathlib import Path

from benchmarks.recorders.common import CHANNELS, read_instrument, task, timing
from labctl.engine.recorder import COMMIT_INTERVAL


class Table:
    def __init__(self, path: Path, columns: int) -> None:
        self._database = sqlite3.connect(path)
        self._database.execute("PRAGMA journal_mode = WAL")
        self._database.execute("PRAGMA synchronous = FULL")
        names = ", ".join(f"column{number}" for number in range(columns))
        self._database.execute(f"CREATE TABLE samples ({names})")
        self._insert = f"INSERT INTO samples VALUES ({', '.join('?' * columns)})"
        self._batch: list[tuple[float, ...]] = []
        self._committed_at = time.time()

    def add(self, row: tuple[float, ...]) -> None:
        """It begins with the time."""
        self._batch.append(row)
        if row[0] - self._committed_at >= COMMIT_INTERVAL:
            self.commit()

    def commit(self) -> None:
        self._committed_at = time.time()
        with self._database:
            self._database.executemany(self._insert, self._batch)
        self._batch.clear()

    def __len__(self) -> int:
        return self._database.execute("SELECT count(*) FROM samples").fetchone()[0]


if __name__ == "__main__":
    folder, rows = task()
    table = Table(folder / "run.db", 1 + len(CHANNELS))
    with timing(rows):
        for _ in range(rows):
            table.add((time.time(), *read_instrument().values()))
        table.commit()
    assert len(table) == rows
